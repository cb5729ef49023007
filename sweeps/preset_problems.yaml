description: The preset beside the default method, on subcarriers, several antennas and observers.
shared:
  - system=geometric system.elements=50 system.rician_factor=1 system.noise_dbm=-110 data.test_samples=200
jobs:
  - train model=idqnn_plus system.subcarriers=16 system.bandwidth_mhz=50
  - train model=idqnn_plus system.subcarriers=16 system.bandwidth_mhz=50 budget.max_epochs=0
  - evaluate method=search,centre system.subcarriers=16 system.bandwidth_mhz=50
  - train model=idqnn_plus system.user_antennas=2
  - train model=idqnn_plus system.user_antennas=2 budget.max_epochs=0
  - evaluate system.user_antennas=2
  - train model=idqnn_plus system.observers=1 objective=secrecy
  - train model=idqnn_plus system.observers=1 objective=secrecy budget.max_epochs=0
  - evaluate system.observers=1 objective=secrecy
  - train model=idqnn_plus system.observers=1 objective=sensing sensing.min_snr_db=20
  - train model=idqnn_plus system.observers=1 objective=sensing sensing.min_snr_db=20 budget.max_epochs=0
  - evaluate system.observers=1 objective=sensing sensing.min_snr_db=20
budgets:
  smoke:
    shared:
      - system.elements=4 data.validation_samples=4 data.test_samples=4
    jobs:
      - train model=idqnn_plus system.subcarriers=2
      - evaluate method=search,centre system.subcarriers=2
