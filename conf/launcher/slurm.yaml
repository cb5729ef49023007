# @package _global_
defaults:
  - override /hydra/launcher: submitit_slurm

hydra:
  sweep:
    dir: ${store}/slurm
  launcher:
    submitit_folder: ${hydra.sweep.dir}/%j
    timeout_min: 720
    cpus_per_task: 2
    max_num_timeout: 100  # a job that runs out of time is requeued, and resumes
    additional_parameters:
      requeue: true
