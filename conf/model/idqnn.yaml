defaults:
  - dqnn
  - _self_

name: idqnn
lambda: null  # the weight of f_cons; null finds it with Algorithm 2
