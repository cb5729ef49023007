# @package _global_
defaults:
  - override /hydra/launcher: submitit_slurm

hydra:
  sweep:
    dir: ${store}/slurm  # for the jobs' logs
  launcher:
    submitit_folder: ${hydra.sweep.dir}/%j  # one folder for each job
    timeout_min: 720  # the time limit of one job
    cpus_per_task: 2  # cores for each job
    max_num_timeout: 100  # a job that runs out of time is requeued, and resumes
    additional_parameters:
      requeue: true  # lets Slurm requeue a job that was pre-empted
