description: Calibrate and train an I-DQNN, beside random phases on the same test channels.
shared:
  - system.elements=20 system.bits=2
jobs:
  - calibrate
  - evaluate method=random
