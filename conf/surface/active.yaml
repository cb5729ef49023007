name: active         # each element also has a gain
power_dbm: null      # the surface's own power; with null, it and the AP share system.power_dbm
shared_power: null   # true ignores power_dbm; false makes its default -20
noise_dbm: null      # that each element adds; null is system.noise_dbm
max_gain_db: 30.0    # 20 log10 of the largest gain; null is no limit
group: [1, 1]        # rows and columns of elements that share one state
