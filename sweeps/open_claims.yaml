description: >-
  The long trainings that the open verdicts ask for, which the published records lack. Those that
  could settle the most for their time come first.
shared:
  - budget=paper budget.max_epochs=100
jobs:
  # Each I-DQNN has the paper's lambda for its N.
  - train model=idqnn model.lambda=0.32 system.elements=40
  - train model=dqnn system.elements=40,80
  - train model=idqnn model.lambda=0.44 system.elements=60 csi.eta=0,0.6
  - train model=dqnn system.elements=100
  - train model=idqnn model.lambda=0.53 system.elements=100 csi.eta=0,0.6
  - train model=idqnn model.lambda=0.24 system.elements=20
  - train model=idqnn model.lambda=0.48 system.elements=80
  - train model=dqnn system.bits=1 csi.eta=0,0.6 system.elements=20,40,60,80,100
budgets:
  smoke:
    shared:
      - budget.max_epochs=2 data.validation_samples=50 data.test_samples=50
    jobs:
      - train model=dqnn system.elements=20
