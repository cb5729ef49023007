description: Everything behind the verdicts on the paper's claims, and the presets' results.
include:
  - long_trainings
  - fixed_users
  - paper
  - claim_evidence
  - presets
  - ablation
