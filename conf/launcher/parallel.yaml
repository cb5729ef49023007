# @package _global_
defaults:
  - override /hydra/launcher: joblib

hydra:
  launcher:
    n_jobs: -1  # one worker per core
    batch_size: 1
    pre_dispatch: n_jobs
