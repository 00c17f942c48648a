# @package _global_
# The labelling and its mirror image are two modes, and a clamp can favour either.
model:
  layers: 10
  starts: polarised
common_error_weight: 0.3
optimizer:
  lr: 5.0e-3
batch:
  size: 20
trainer:
  max_epochs: 20
