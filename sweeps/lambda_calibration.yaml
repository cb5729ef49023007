description: Lambda for each N, by Algorithm 2, and WSR against lambda at N = 40 and 60.
shared:
  - system.bits=1,2
jobs:
  - calibrate system.elements=20,80,100
  - calibrate system.elements=40,60 study.max_trials=8
budgets:
  quick:
    jobs:
      - calibrate system.elements=20,80,100
      - calibrate system.elements=40,60 study.max_trials=4
  smoke:
    shared:
      - data.validation_samples=50 data.test_samples=50
    jobs:
      - calibrate system.elements=10
      - calibrate system.elements=20 study.max_trials=4
figures:
  lambda_calibration_{budget}:
    x: lambda
    xlabel: penalty λ
    series: method
    rows: system.bits
    columns: system.elements
    trials: true
    ring: 1  # Algorithm 2's own choice
    min_points: 3
    split: true
    unserved: true
