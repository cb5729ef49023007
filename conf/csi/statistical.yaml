defaults:
  - perfect
  - _self_

name: statistical  # the surface is set from some draws of the fading, and scored on others
draws: 32  # how many the method sees
