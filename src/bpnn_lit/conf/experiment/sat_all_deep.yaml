# @package _global_
defaults:
  - sat_deep

model:
  head_hidden: 24
common_error_weight: 1.0
batch:
  size: 8
optimizer:
  lr: 5.0e-3
trainer:
  max_epochs: 30
