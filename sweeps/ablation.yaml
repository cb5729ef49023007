description: From the paper's DQNN to the presets, one change at a time.
shared:
  - system.elements=40,100 system.bits=1,2 seed=0,1,2
jobs:
  # Each line keeps the changes above it.
  - train model=dqnn
  - train model=dqnn model.features=cascade
  - train model=dqnn model.features=cascade model.precoder=closed_form
  - train model=dqnn model.features=cascade model.precoder=closed_form model.backbone=equivariant
  # The preset brings its own training settings. These lines undo the changes that come later.
  - train model=dqnn_plus model.one_user=false model.quantizer=staircase model.warmup=0 model.c=1
  - train model=dqnn_plus model.one_user=false model.quantizer=staircase model.warmup=0
  - train model=dqnn_plus model.one_user=false model.quantizer=staircase
  - train model=dqnn_plus model.one_user=false
  - train model=dqnn_plus
  - train model=idqnn_plus
  - train model=dqnn_plus budget.max_epochs=0
  - evaluate method=plain_bcd,bcd,search seed=0
budgets:
  smoke:
    shared:
      - system.elements=10 seed=0 data.validation_samples=50 data.test_samples=50
