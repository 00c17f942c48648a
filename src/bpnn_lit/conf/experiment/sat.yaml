# @package _global_
# Five BPNN-D layers, then BPNN-B. Name the data with domain.root and domain.families.
defaults:
  - override /domain: sat
  - override /model: bpnn_d

model:
  layers: 5
head: learned
invariance: permutation
common_error_weight: 0.3
batch:
  size: 4
trainer:
  max_epochs: 20
