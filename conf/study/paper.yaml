max_trials: null     # a total; null is 10 for search-c, 2 for calibrate, 20 for tune
power_dbm: null      # find c and lambda at this power; null is system.power_dbm

# search-c
sampler: algorithm1  # or tpe, over log c
c_start: null        # null is random, from the seed
c_step: 1.0
c_min: 1.0
c_max: 64.0
tau: 0.005

# tune
space: []            # such as ["model.c=interval(1,60)"]
pruning: false
workers: 1           # with launcher=parallel or slurm, how many share the study
