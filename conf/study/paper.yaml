max_trials: null     # a total; null is 10 for search-c, 2 for calibrate, 20 for tune
power_dbm: null      # find c and lambda at this power; null is system.power_dbm
name: null           # a study goes on under its name when its ranges change
timeout: null        # seconds, after which this launch starts no new trial
seeds: null          # such as [0,1,2]: a trial's metrics are the means over these
objective: null      # a validation metric, or a list for a Pareto front; null follows `objective`
sampler: algorithm1  # or factors, tpe, random, grid, qmc, gp, cmaes, nsga2; `tune` replaces the first two by tpe
sampler_options: {}  # for Optuna's class

# search-c
c_start: null        # null is random, from the seed
c_step: 1.0  # Algorithm 1's step
c_min: 1.0  # the least c to try
c_max: 64.0  # the greatest
tau: 0.005  # Algorithm 1 lowers c while val/gap is below this, and raises it otherwise

# tune
space: []            # such as ["model.c=interval(1,60)"]
enqueue: []          # trials to run first, such as ["model.c=5 optimizer=sgd"]
of_method: false     # true makes each trial score `method`, and train no network
pruner: none         # or median, percentile, halving, hyperband, threshold
pruner_options: {}  # for Optuna's class
pruning: false       # true is pruner=median
workers: 1           # with launcher=parallel or slurm, how many share the study
