# @package _global_
objective: selector
init_from: cnf
keep: last
optimizer:
  lr: 1.0e-2
  weight_decay: 2.0
trainer:
  max_epochs: 300 # One step each.
  check_val_every_n_epoch: 10
