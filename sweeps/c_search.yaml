description: The best c for each N, by Algorithm 1, and WSR against c at N = 40 and 60.
shared:
  - system.bits=1,2
jobs:
  - search-c system.elements=20,40,60,80,100
  - train system.elements=40,60 model.c=1,4,12,20,28,36,44,52,60
  - train system.elements=20,80,100 model.c=1
  - train system.elements=20 system.bits=2 model.c=54  # the paper's best values
  - train system.elements=80 system.bits=2 model.c=31
  - train system.elements=100 system.bits=2 model.c=29
budgets:
  quick:
    jobs:
      - search-c system.elements=20,40,60,80,100 study.max_trials=3
      - train system.elements=40,60 model.c=1,8,36,44
      - train system.elements=20,80,100 model.c=1
      - train system.elements=20 system.bits=2 model.c=54
      - train system.elements=80 system.bits=2 model.c=31
      - train system.elements=100 system.bits=2 model.c=29
  smoke:
    shared:
      - data.validation_samples=50 data.test_samples=50
    jobs:
      - search-c system.elements=10,20 study.max_trials=3
      - train system.elements=10,20 model.c=1,8,54
figures:
  c_search_{budget}:
    x: quantizer/c
    xlabel: steepness c
    series: method
    rows: system.bits
    columns: system.elements
    trials: true
    width: 2
    min_points: 3
    split: true
    unserved: true
