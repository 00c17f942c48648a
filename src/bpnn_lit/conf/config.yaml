# Later entries win over earlier ones, and the command line wins over all of them.
defaults:
  - _self_
  - architecture
  - domain: sat
  - optional recipe: ${domain}
  - model: bpnn_d
  - optional recipe/pair: ${domain}-${model}
  - callbacks: []
  - parts: []
  - baselines: []
  - studies: []
  - strategy: auto
  - logger: wandb
  - experiment: null
  - search: null
  # These have no default choice: the values come from the files above until the command line names one.
  - head: null
  - invariance: null
  - double_counting: null
  - simplify: null
  - override hydra/job_logging: stdout

objective: ln_z
seed: 0
kernels: auto
threads: 1
simplify: none
resume: null
init_from: null
keep: best

loss: huber
huber_delta: 1.0
common_error_weight: 1.0
convergence_weight: 0.0

optimizer:
  lr: 3.0e-3
  weight_decay: 0.0
  schedule: cosine
  warmup_epochs: 0
  step_epochs: 100
  step_factor: 0.5

batch:
  size: 8
  max_edges: 200000

trainer:
  max_epochs: 60
  check_val_every_n_epoch: 1
  gradient_clip_val: 1.0

compare_default:
  graphs: 20
  timeout: 0.5

checkpoint_seconds: 10
plots: true

callbacks: {}
parts: {}
baselines: {}
studies: {}

hydra:
  # BPNN_FOLDER_NAME is set for a SLURM job, so that it has the same folder when it is requeued.
  run:
    dir: outputs/${oc.env:BPNN_FOLDER_NAME,${now:%Y-%m-%d_%H-%M-%S_%f}}
  sweep:
    dir: outputs/sweep_${oc.env:BPNN_FOLDER_NAME,${now:%Y-%m-%d_%H-%M-%S_%f}}
  # A run stores its own resolved config, and only its first process writes.
  output_subdir: null
  job_logging:
    root:
      level: WARNING
  job:
    name: train
    chdir: false
  callbacks:
    sweep:
      _target_: bpnn_lit.training.config.SweepHooks
  help:
    app_name: python -m bpnn_lit.train
    header: Train a Belief Propagation Neural Network. Choose with GROUP=OPTION, set with KEY=VALUE, sweep with -m.
