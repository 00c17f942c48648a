# @package _global_
# Ten untied layers with message MLPs and the Bethe formula, scored on larger and shifted grids.
defaults:
  - override /domain: ising
  - override /domain/shifts: ising_paper
  - override /model: bpnn_message
  - override /baselines: [polarised, sequential_bp, mean_field]

domain:
  train_graphs: 1200 # With fewer, the odd weakly coupled grid is off by 2 or 3.
model:
  layers: 10
  damping: 0.2
  starts: uniform
head: bethe
invariance: permutation
common_error_weight: 1.0
optimizer:
  lr: 2.0e-2
trainer:
  max_epochs: 20
  check_val_every_n_epoch: 1
