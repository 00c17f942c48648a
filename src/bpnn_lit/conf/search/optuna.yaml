# @package _global_
# Minimises validation RMSE over the settings below. Needs the optuna extra.
defaults:
  - override /hydra/sweeper: optuna

hydra:
  mode: MULTIRUN
  sweeper:
    direction: minimize
    n_trials: 20
    n_jobs: 1
    max_failure_rate: 1.0  # A trial that diverges is a result, and the search goes on.
    sampler:
      seed: 0
    params:
      optimizer.lr: tag(log, interval(3e-4, 3e-2))
      model.hidden: choice(8, 16, 32)
      batch.size: choice(4, 8, 16)
