# @package _global_
model:
  layers: 10
  hidden: 8
common_error_weight: 1.0
optimizer:
  lr: 1.0e-3
