# For python -m bpnn_lit.eval. With no domain, the data is that of the run.
defaults:
  - _self_
  - domain: null
  - baselines: []
  - logger: wandb
  - simplify: null
  - override hydra/job_logging: stdout

run: null
simplify: null # As the model was trained.
kernels: auto
threads: 1
plots: true

batch:
  max_edges: 200000

domain: {}
baselines: {}

hydra:
  run:
    dir: outputs/eval_${oc.env:BPNN_FOLDER_NAME,${now:%Y-%m-%d_%H-%M-%S_%f}}
  sweep:
    dir: outputs/eval_sweep_${oc.env:BPNN_FOLDER_NAME,${now:%Y-%m-%d_%H-%M-%S_%f}}
  output_subdir: null
  job_logging:
    root:
      level: WARNING
  job:
    name: eval
    chdir: false
  callbacks:
    sweep:
      _target_: bpnn_lit.training.config.SweepHooks
  help:
    app_name: python -m bpnn_lit.eval
    header: Score the model in run=RUN on its own held-out data, or on any domain. Sweep with -m.
