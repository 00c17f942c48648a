# @package _global_
model:
  layers: 5
common_error_weight: 0.15
optimizer:
  lr: 1.0e-2
  warmup_epochs: 1
trainer:
  max_epochs: 50
