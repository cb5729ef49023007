description: The README's table, with three seeds.
shared:
  - system.bits=2 system.elements=40,100 seed=0,1,2
jobs:
  - train model=idqnn study.power_dbm=5 study.max_trials=3
  - train model=idqnn_plus
  - train model=unfolded train_at.elements=50 train_at.power_dbm=5
  - evaluate method=plain_bcd,bcd,search
  - train model=idqnn,idqnn_plus,unfolded system.elements=100 budget.max_epochs=0
budgets:
  smoke:
    shared:
      - system.elements=8 seed=0,1 data.validation_samples=50 data.test_samples=50
    jobs:
      - train model=idqnn_plus
      - evaluate method=search
figures:
  headline_{budget}:
    kind: table
    x: system.elements
    y: test/wsr
    digits: 2
