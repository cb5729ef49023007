description: The presets beside the paper's networks and the baselines, and the presets' verdict.
shared:
  - system.elements=100 system.bits=2
jobs:
  - search-c model=dqnn_plus study=factors
  - calibrate model=idqnn_plus model.lambda=null
  # The table of methods shows each problem that has an untrained network.
  - train model=dqnn_plus system.bits=1 system.elements=40,60,100
  - train model=idqnn_plus system.elements=40,60,100
  - train model=dqnn_plus system.bits=1 csi.eta=0.1,0.3,0.6
  - train model=idqnn_plus csi.eta=0.1,0.3,0.6
  - train model=dqnn_plus,idqnn_plus system=jiang2021
  - train model=dqnn,dqnn_plus,idqnn_plus objective=max_min system.elements=50
  # The trained rates of the paper's networks and of unfolded come from `sweep claims`.
  - train budget.max_epochs=0 model=dqnn,dqnn_plus,unfolded system.bits=1 system.elements=40,60,100
  - train budget.max_epochs=0 model=idqnn,idqnn_plus,unfolded system.elements=40,60,100
  - train budget.max_epochs=0 model=dqnn_plus system.bits=1 csi.eta=0.1,0.3,0.6
  - train budget.max_epochs=0 model=idqnn_plus csi.eta=0.1,0.3,0.6
  - train budget.max_epochs=0 model=dqnn_plus,idqnn_plus system=jiang2021
  - train budget.max_epochs=0 model=dqnn,dqnn_plus,idqnn_plus objective=max_min system.elements=50
  - evaluate method=plain_bcd,bcd,search system.bits=1,2 system.elements=40,60,100
  - evaluate method=plain_bcd,bcd,search system.bits=1,2 csi.eta=0.1,0.3,0.6
  - evaluate method=plain_bcd,bcd,search system=jiang2021
  - evaluate method=search objective=max_min system.elements=50
  # For the verdict, networks from N = 50 and 5 dBm serve the other sizes and powers.
  # A verdict needs a network that has seen 100,000 samples, which takes 9 epochs.
  - train model=dqnn_plus system.bits=1 csi.eta=0,0.6 train_at.elements=50 budget.max_epochs=9
    system.elements=20,40,50,60,80,100
  - train model=idqnn_plus csi.eta=0,0.6 train_at.elements=50 budget.max_epochs=9
    system.elements=20,40,50,60,80,100
  - train model=dqnn_plus system.bits=1 system.elements=50 train_at.power_dbm=5 budget.max_epochs=9
    system.power_dbm=0,10
  - train model=idqnn_plus system.elements=50 train_at.power_dbm=5 budget.max_epochs=9
    system.power_dbm=0,10
  - evaluate method=plain_bcd,search system.bits=1,2 system.elements=20,50,80
  - evaluate method=plain_bcd,search system.bits=1,2 system.elements=50 csi.eta=0.6
  - evaluate method=plain_bcd system.bits=1,2,null system.elements=50 system.power_dbm=0,5,10
budgets:
  smoke:
    shared:
      - system.elements=10 data.validation_samples=50 data.test_samples=50
    jobs:
      - search-c model=dqnn_plus study=factors study.max_trials=3
      - calibrate model=idqnn_plus model.lambda=null
      - train model=idqnn_plus csi.eta=0,0.6
      - train model=idqnn_plus csi.eta=0,0.6 budget.max_epochs=0
      - train model=idqnn,unfolded budget.max_epochs=0
      - train model=idqnn_plus train_at.elements=10 system.elements=40
      - evaluate method=plain_bcd,search csi.eta=0,0.6
