# @package _global_
defaults:
  - override /hydra/launcher: joblib

hydra:
  launcher:
    n_jobs: -1  # one worker per core
    batch_size: 1  # jobs that a worker takes at once
    pre_dispatch: n_jobs  # jobs that are handed out ahead
