description: The four quantizers in the preset, each at its best c, with paired tests over five seeds.
shared:
  - model=dqnn_plus model.one_user=false system.elements=60
jobs:
  # The studies use seed 0, and choose on the validation channels.
  - tune system.bits=1 model.quantizer=circular study.name=circular1 model.c=choice(4,16,64)
  - tune system.bits=2 model.quantizer=circular study.name=circular2 model.c=choice(4,16,64)
  - tune system.bits=1 model.quantizer=staircase study.name=staircase1 model.c=choice(4,16,64)
  - tune system.bits=2 model.quantizer=staircase study.name=staircase2 model.c=choice(4,16,64)
  - tune system.bits=1 model.quantizer=gumbel study.name=gumbel1 model.c=choice(4,16,64)
  - tune system.bits=2 model.quantizer=gumbel study.name=gumbel2 model.c=choice(4,16,64)
  - train seed=1,2,3,4,5 from_study=circular1,circular2,staircase1,staircase2,gumbel1,gumbel2
  - train seed=1,2,3,4,5 model.quantizer=straight_through system.bits=1,2
figures:
  quantizers:
    kind: bars
    where: {command: train}
    columns: system.bits
    series: model.quantizer
    labels: {circular: circular, staircase: staircase, gumbel: Gumbel, straight_through: straight-through}
    differences: circular
budgets:
  smoke:
    shared:
      - system.elements=10 data.validation_samples=50 data.test_samples=50
    jobs:
      - tune model.quantizer=gumbel study.name=gumbel_smoke model.c=choice(4,16)
      - train seed=1,2 from_study=gumbel_smoke
      - train seed=1,2 model.quantizer=circular,staircase,straight_through
