description: What larger blocks of a connected surface gain, with and without a line of sight.
shared:
  - system.elements=32 system.power_dbm=20 system.rician_factor=0,10 data.test_samples=100
  - surface=connected surface.block=1,2,4,8,16,32
jobs:
  - evaluate
budgets:
  smoke:
    shared:
      - system.elements=4 surface.block=1,4 data.test_samples=4
figures:
  connected:
    x: surface.block
    xlabel: elements in each block
    series: [system.rician_factor]
    labels:
      system.rician_factor=0: Rayleigh fading
      system.rician_factor=10: Rician factor 10
