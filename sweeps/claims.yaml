description: Everything behind the verdicts on the paper's claims.
include:
  - long_trainings
  - fixed_users
  - paper
  - claim_evidence
  - presets
