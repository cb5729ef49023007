description: Rate against bandwidth, at a fixed SNR per subcarrier.
shared:
  - system=geometric system.users=1 system.antennas=1 system.elements=60 system.rician_factor=1
  - system.subcarriers=32 system.noise_dbm=-109 system.bandwidth_mhz=1,2,5,10,20,50,100 data.test_samples=100
jobs:
  - evaluate method=search,centre,strongest_tap,random
budgets:
  smoke:
    shared:
      - system.bandwidth_mhz=1,50 system.elements=10 system.subcarriers=4 data.test_samples=10
figures:
  bandwidth:
    x: system.bandwidth_mhz
    xlabel: bandwidth (MHz)
    xscale: log
