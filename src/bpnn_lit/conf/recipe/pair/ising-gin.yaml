# @package _global_
model:
  layers: 10
  hidden: 4
common_error_weight: 1.0
trainer:
  max_epochs: 100
  check_val_every_n_epoch: 5
