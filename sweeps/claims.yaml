description: Everything behind the verdicts on the paper's claims.
shared:
  - budget.mixed_precision=true
include:
  - long_trainings
  - fixed_users
  - paper
  - claim_evidence
