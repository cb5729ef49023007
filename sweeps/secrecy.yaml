description: The secrecy rate against N, with an eavesdropper among the two users.
shared:
  - system=geometric system.observers=1 system.observer.x=[45,55] objective=secrecy
  - system.direct=true system.ap_user.extra_loss_db=35 system.ap_user.rician_factor=0
  - system.elements=25,50,100,200 data.test_samples=50
jobs:
  - evaluate method=gradient,random,no_ris
budgets:
  smoke:
    shared:
      - system.elements=4,8 data.test_samples=2
figures:
  secrecy:
    x: system.elements
    y: test/objective
    ylabel: weighted secrecy rate (bit/s/Hz)
