description: The sum rate against the SNR that a target must receive, at N = 100.
shared:
  - system=geometric system.observers=1 objective=sensing data.test_samples=50
  - sensing.min_snr_db=-10,0,8,12,14,16,18
jobs:
  - evaluate method=gradient,random
budgets:
  smoke:
    shared:
      - system.elements=4 sensing.min_snr_db=0,60 data.test_samples=2
