name: active         # each element also has a gain
power_dbm: -20.0     # the most that the surface may send
shared_power: false  # true ignores that: the AP and the surface share system.power_dbm
noise_dbm: null      # that each element adds; null is system.noise_dbm
max_gain_db: null    # 20 log10 of the largest gain; null is no limit
group: [1, 1]        # rows and columns of elements that share one phase and gain
