description: WSR against the number of elements at 5 dBm, with perfect CSI.
shared:
  - system.bits=1,2 study.power_dbm=5
  - system.elements=20,40,60,80,100
jobs:
  - train model=dqnn model.c=null
  - train model=idqnn
  - train model=unfolded train_at.elements=50 train_at.power_dbm=5
  - evaluate method=random,ao,bcd,search
  - evaluate method=bcd system.bits=null
budgets:
  quick:
    shared:
      - seed=0,1,2 study.max_trials=3
  smoke:
    shared:
      - system.elements=10,20 study.max_trials=3
      - data.validation_samples=50 data.test_samples=50
figures:
  wsr_vs_elements_{budget}:
    x: system.elements
    series: method
    columns: system.bits
    split: true
    unserved: true
    differences: true
    order: [dqnn, idqnn, unfolded, search]
    labels:
      ao: AO (Scheme 1)
      bcd: BCD (Scheme 2)
      random: random (Scheme 3)
      bcd bits=null: continuous BCD (Scheme 4)
