description: What the claims need besides the paper's figures, at 5 dBm unless stated.
shared:
  - system.bits=1,2
jobs:
  # Baselines both ways.
  - evaluate method=plain_ao,plain_bcd,bcd,search system.elements=20,40,50,60,80,100
  - evaluate method=plain_ao,plain_bcd,bcd system.power_dbm=0,10
  - evaluate method=plain_bcd,bcd system.bits=null system.power_dbm=0,5,10
  - evaluate method=plain_bcd,bcd,search csi.eta=0.6 system.elements=50,60,100
  - evaluate method=plain_bcd,bcd csi.eta=0.6 system.bits=1 system.power_dbm=6,10
  # The one-user optimum.
  - evaluate method=search system.weights=[0.5,0],[0,0.5] system.bits=1,2,null
    system.elements=20,40,50,60,80,100
  # Most of these are Algorithm 2's pre-trainings, which the paper's figures have run already.
  - train model.c=1 system.elements=20,40,60,80,100 seed=0,1,2
  - train model.c=1 system.bits=1 system.elements=20,40,50,60,80,100 csi.eta=0.6
  - train model.c=1 system.bits=1 system.power_dbm=0,5,10 train_at.power_dbm=5
  - train model=idqnn system.bits=2 system.elements=60,100 csi.eta=0.6
  # More seeds where three leave an interval just across its limit.
  - train model.c=null,1 system.bits=1 system.elements=20 study.max_trials=3 seed=3,4,5,6,7,8,9
  - train model=idqnn,dqnn system.bits=2 system.elements=40 seed=3,4,5,6,7,8,9
  - train model.c=null,1 system.bits=1 system.elements=100 study.max_trials=3 seed=3,4,5
budgets:
  smoke:
    shared:
      - data.validation_samples=50 data.test_samples=50
    jobs:
      - evaluate method=plain_ao,plain_bcd,bcd,search system.elements=20 csi.eta=0,0.6
      - evaluate method=search system.weights=[0.5,0],[0,0.5] system.elements=20
      - train model.c=1 system.elements=20 csi.eta=0,0.6
