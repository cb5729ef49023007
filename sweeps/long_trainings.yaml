description: >-
  The paper's networks on its 200,000 samples, for the 100 epochs within which it says that they
  converge. As it advises, they are DQNN with c = 1 for b = 1, and I-DQNN for b = 2.
shared:
  - budget=paper budget.max_epochs=100 train_at.power_dbm=5
jobs:
  - train model=idqnn model.lambda=0.38 system.power_dbm=5,0,10  # the paper's lambda
  - train model=dqnn system.bits=1 system.power_dbm=5,0,10
  - train model=idqnn model.lambda=0.38 csi.eta=0.6
  - train model=dqnn system.bits=1 csi.eta=0.6
  - train model=dqnn system.elements=60  # Algorithm 2's first training
  - train model=dqnn system.elements=20 budget.max_epochs=1500  # to the paper's stopping rule
budgets:
  smoke:
    shared:
      - budget.max_epochs=2 data.validation_samples=50 data.test_samples=50
    jobs:
      - train model=dqnn,idqnn system.elements=10 system.power_dbm=5,0
