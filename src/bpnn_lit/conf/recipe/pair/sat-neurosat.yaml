# @package _global_
model:
  layers: 8
  hidden: 16
common_error_weight: 1.0
optimizer:
  lr: 3.0e-3
trainer:
  max_epochs: 40
