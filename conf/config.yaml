defaults:
  - _self_
  - system: paper
  - surface: ideal
  - csi: perfect
  - model: dqnn
  - method: search
  - optimizer: adam
  - scheduler: budget
  - budget: quick
  - optional recipe: ${model}_${budget}  # what a budget means for one model
  - study: paper
  - launcher: local
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

command: train     # set by the command line
objective: wsr     # or max_min, energy_efficiency, min_rates, min_power, secrecy or sensing
design_for: actual # or ideal, or ideal_phases with W fitted afterwards: ignore the surface
seed: 0            # of weights, batches and solvers; channels follow data.seed
store: ./mlruns  # the folder that holds all results
archive: null      # a file that keeps each job's numbers, without weights; `report` reads it
out: null          # FILE.json; for `solve` and `channels` a data file, for `report` a folder
channels: null     # a file to use in place of the scenario
split: null        # of that file, for `evaluate`: all or test; null is test if anything learned from it
checkpoint: null   # a trained model to use in place of `method`: a path, or runs:/RUN_ID
init: null         # weights to start a training from: a checkpoint's path, or runs:/RUN_ID
from_study: null   # a study.name: start from the keys of its best trial
solution: null     # a file of phases, and perhaps W, for `evaluate` to score or `board` to lay out
measurements: null # a log of patterns and what was received, for `estimate`
max_fit_error_db: -5.0 # `estimate` refuses a fit whose held-out error, of the part that varies, is larger
scene: null        # for `trace`: a Mitsuba .xml, or a scene that Sionna ships; null is empty space
bounces: 3         # for `trace`: the most reflections of a path
refraction: false  # for `trace`: paths may also pass through walls, each taken as a thin slab
sample: 0          # which sample of `solution` the command `board` shows
fresh: null        # true, or any label: compute the work again under that label
note: null         # added to run names; by default the overrides that they do not show
threads: null      # per job; null shares the cores between the workers
plugins: []        # .py files or modules that register your own code
code_version: null # a label for what your code uses and risbeam cannot see, such as a library or a database
metrics: []        # names given to risbeam.register_metric, each logged as test/NAME
device: auto       # for training: auto, cpu, cuda or cuda:1
callbacks: {}      # Lightning callbacks, each NAME: {_target_: CLASS, OPTION: VALUE}

model:
  loss: wsr        # the objective's own, or a name given to risbeam.register_loss

data:
  seed: 0  # decides all channels, and how a file is split
  validation_samples: 1000  # channels on which epochs and trials are chosen
  test_samples: 1000  # channels on which every method is scored
  test_draws: 64   # true channels per estimate in a test score, when csi.eta > 0

file:              # how to read `channels`
  sample_axis: auto  # auto, first or last
  layout: auto  # auto, standard or simris: which names to look for
  G: null  # the variable that holds the link from the AP to the surface
  Hr: null  # the one from the surface to the users
  Hd: null  # the direct link, or none
  cascade: null    # in place of G and Hr
  axes:            # a letter per stored axis: L, S, N, M, K, R, T taps, C re/im
    G: null  # such as LNM
    Hr: null  # such as LKN
    Hd: null  # such as LKM
    cascade: null  # such as LNKM
  element_order: null  # rows, or columns with system.columns; null assumes rows
  conjugate: []    # links to conjugate on reading, such as [Hr,Hd]

qos:
  min_rates: null  # bit/s/Hz, one per user
  penalty: 5.0     # in training, the loss per bit/s/Hz of shortfall

energy:            # for objective=energy_efficiency
  amplifier_efficiency: 0.8  # power sent over power drawn
  static_mw: 50.0  # drawn whatever is sent
  element_mw: 0.0  # drawn by each element of the surface

sensing:           # for objective=sensing
  min_snr_db: 10.0 # that each observer must receive

imitation:         # DQNN or I-DQNN first copies a solver's designs
  method: null     # such as two_beams
  options: {}      # of that solver
  epochs: 3        # they count towards budget.max_epochs
  rate_share: 0.25 # of the learning rate, afterwards

train_at:          # train here, and test at system.*
  elements: null  # null is system.elements
  users: null  # null is system.users
  power_dbm: null  # null is system.power_dbm
  eta: null  # null is csi.eta

tracking:
  experiment: null  # else $MLFLOW_EXPERIMENT_NAME, else risbeam
  mlflow_url: null  # else $MLFLOW_TRACKING_URI, else SQLite in the store
  optuna_url: null  # else $RISBEAM_OPTUNA_URL, else SQLite in the store

ui:
  port: 5000  # of `risbeam ui`, on 127.0.0.1

# Results go to the store, so Hydra needs no folder per job.
hydra:
  output_subdir: null  # Hydra's own keys work as usual
  job:
    name: risbeam  # Hydra's name for the job
    chdir: false  # jobs run in the current folder
  sweep:
    dir: .  # for Hydra's logs
    subdir: ""  # for each job's
