# @package _global_
# A magnet has two modes, and BP from uniform messages finds at most one.
model:
  layers: 15
  damping: 0.1
  starts: polarised
common_error_weight: 0.3
optimizer:
  lr: 5.0e-3
batch:
  size: 10
trainer:
  max_epochs: 15
