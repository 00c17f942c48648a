# @package _global_
# The same on every family of domain.root together.
defaults:
  - sat

common_error_weight: 1.0 # Families err in different directions, so no error is common to a batch.
batch:
  size: 8
optimizer:
  lr: 5.0e-3
trainer:
  max_epochs: 16
