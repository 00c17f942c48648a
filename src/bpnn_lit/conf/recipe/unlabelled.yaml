# @package _global_
objective: proposal
init_from: cnf
optimizer:
  lr: 2.0e-3
  weight_decay: 0.02
  warmup_epochs: 0.5
trainer:
  max_epochs: 20
compare_default:
  graphs: 30
  timeout: 0.1
