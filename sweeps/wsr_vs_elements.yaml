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
