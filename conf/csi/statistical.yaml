defaults:
  - perfect
  - _self_

name: statistical  # the CSI model
draws: 32  # of the fading, from which the surface is set
