description: Validation WSR against the epoch for DQNN and I-DQNN at N = 50.
shared:
  - system.bits=1,2 study.power_dbm=5
jobs:
  - train model=dqnn model.c=null
  - train model=idqnn
budgets:
  quick:
    shared:
      - study.max_trials=3
  smoke:
    shared:
      - study.max_trials=3 data.validation_samples=50 data.test_samples=50
figures:
  convergence_{budget}:
    kind: training
    y: [val/wsr_soft, val/wsr_hard]
    series: method
    columns: system.bits
    split: true
