description: >-
  Why the paper's network falls short at N = 60: the array's shape, or the quantizer?
  It is not a figure of the paper.
shared:
  - system.elements=60 system.columns=10,60
jobs:
  - train budget=quick system.bits=2,null
  - train budget=quick qos.min_rates=[2,2]  # made to serve both users
  - evaluate method=search system.bits=2,null
  - evaluate method=search system.bits=null system.weights=[0.5,0]  # one user alone
  - evaluate method=search system.bits=null system.rician_factor=1e6  # no scattering
