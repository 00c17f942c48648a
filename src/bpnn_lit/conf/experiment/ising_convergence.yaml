# @package _global_
# One BPNN-D layer, trained at random depths and then run to convergence.
defaults:
  - override /domain: ising
  - override /model: bpnn_d
  - override /baselines: [polarised]
  - override /studies: [convergence]

model:
  tied: true
  layers: 30
  min_layers: 5
  converge: true
  damping: 0.0
  starts: uniform
head: bethe
invariance: permutation
common_error_weight: 1.0
convergence_weight: 0.2
keep: last # Validation RMSE says nothing of the number of sweeps.
optimizer:
  lr: 2.0e-2
batch:
  size: 5
trainer:
  max_epochs: 8
  check_val_every_n_epoch: 2
