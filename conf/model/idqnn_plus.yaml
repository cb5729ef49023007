defaults:
  - dqnn_plus
  - _self_

name: idqnn
lambda: 1.0  # null finds it with Algorithm 2, which takes one more training
