description: >-
  Another reading of the paper's scenario, with each user at one place. Can its network then serve
  both, from scratch or after imitating a design that does?
shared:
  - system.user_positions=[[48.8,10],[51.2,10.5]] system.elements=60,100
  - budget=paper budget.batch_size=256
jobs:
  - train budget.max_epochs=6
  - train budget.max_epochs=15 imitation.method=two_beams imitation.epochs=3
    +imitation.options.share=0.6 +imitation.options.lean=0.2
  # Is it short of data? Four times the samples, and a falling learning rate.
  - train system.elements=100 budget.train_samples=800000 budget.max_epochs=5
    budget.schedule=cosine imitation.method=two_beams imitation.epochs=1
    +imitation.options.share=0.6 +imitation.options.lean=0.2
  - evaluate method=two_beams,search system.bits=2,null
  - evaluate method=search system.weights=[0.5,0],[0,0.5] system.bits=2,null
budgets:
  smoke:
    shared:
      - system.elements=10 data.validation_samples=50 data.test_samples=50
    jobs:
      - train
      - train imitation.method=two_beams imitation.epochs=1
      - evaluate method=two_beams
