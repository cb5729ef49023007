description: What more antennas at two users gain, with and without a designed surface.
shared:
  - system=geometric system.antennas=8 system.elements=64 system.rician_factor=1
  - system.direct=true system.ap_user.rician_factor=0 system.ap_user.extra_loss_db=40
  - system.user_antennas=1,2,3,4 data.test_samples=100
jobs:
  - evaluate method=search,random,no_ris
budgets:
  smoke:
    shared:
      - system.user_antennas=1,2 system.elements=4 data.test_samples=4
figures:
  user_antennas:
    x: system.user_antennas
    xlabel: antennas at each user
