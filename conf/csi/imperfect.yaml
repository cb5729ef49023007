defaults:
  - perfect
  - _self_

eta: 0.6
