defaults:
  - perfect
  - _self_

name: pilots  # the AP estimates each user's cascade from uplink pilots
pilots: 30               # uplink pilot symbols, a multiple of system.users
pilot_power_dbm: 15.0    # of each user
pilot_noise_dbm: null    # at the AP; null is system.noise_dbm, or -100 in system=jiang2021
estimator: lmmse         # ls, lmmse, mixture, or a name given to risbeam.register_estimator
estimator_options: {}    # such as csi.estimator_options.components=256 for mixture
training_samples: 20000  # the most training channels that an estimator learns from
coherence: null          # symbols per block; if set, rates are scaled by 1 - pilots / coherence
robust: null             # tell the method the estimator's error; null tells all but ao and bcd
