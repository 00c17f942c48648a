# @package _global_
# Ten untied layers with message MLPs and the Bethe formula, scored on larger and shifted grids.
defaults:
  - override /domain: ising
  - override /domain/shifts: ising_paper
  - override /model: bpnn_message
  - override /baselines: [polarised, sequential_bp, mean_field]

model:
  layers: 10
  damping: 0.3
  starts: uniform
head: bethe
invariance: permutation
common_error_weight: 1.0
optimizer:
  lr: 1.0e-2
trainer:
  max_epochs: 60
  check_val_every_n_epoch: 2
