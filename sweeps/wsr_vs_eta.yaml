description: WSR against the estimation error at N = 50 and 5 dBm.
shared:
  - system.bits=1,2 study.power_dbm=5
  - csi.eta=0,0.1,0.2,0.3,0.4,0.5,0.6
jobs:
  - train model=dqnn model.c=null
  - train model=idqnn
  - train model=unfolded train_at.elements=50 train_at.power_dbm=5
  - evaluate method=random,ao,bcd,search
  - evaluate method=bcd system.bits=null
budgets:
  quick:
    shared:
      - csi.eta=0,0.3,0.6 study.max_trials=3
  smoke:
    shared:
      - csi.eta=0,0.6 study.max_trials=3
      - data.validation_samples=50 data.test_samples=50
figures:
  wsr_vs_eta_{budget}:
    x: csi.eta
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
