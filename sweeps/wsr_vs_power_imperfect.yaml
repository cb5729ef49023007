description: WSR against transmit power at N = 50, for eta = 0 and 0.6.
shared:
  - system.bits=1,2 study.power_dbm=5
  - csi.eta=0,0.6 system.power_dbm=0,2,4,5,6,8,10
jobs:
  - train model=dqnn model.c=null
  - train model=idqnn
  - train model=unfolded train_at.elements=50 train_at.power_dbm=5
  - evaluate method=random,ao,bcd,search
  - evaluate method=bcd system.bits=null
budgets:
  quick:
    shared:
      - system.power_dbm=0,5,10 study.max_trials=3
  smoke:
    shared:
      - system.power_dbm=0,5 study.max_trials=3
      - data.validation_samples=50 data.test_samples=50
figures:
  wsr_vs_power_imperfect_{budget}:
    x: system.power_dbm
    series: method
    rows: csi.eta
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
