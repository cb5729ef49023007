defaults:
  - paper
  - _self_

sampler: tpe
