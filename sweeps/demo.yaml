description: Calibrate and train an I-DQNN, beside random phases and search on the same channels.
shared:
  - system.elements=20 system.bits=2
jobs:
  - calibrate
  - evaluate method=random,search
