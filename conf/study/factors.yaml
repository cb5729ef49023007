# A search for c that steps by factors, and so covers c_min to c_max in about eight trials.
defaults:
  - paper
  - _self_

sampler: factors
c_step: 4.0  # the first factor; a null c_start is the geometric middle of the range
