# @package _global_
# Past the paper's architecture: twice the depth, and the pooled head.
defaults:
  - override /domain: sat
  - override /model: bpnn_d

model:
  layers: 10
head: learned
invariance: pooled
common_error_weight: 0.2
batch:
  size: 4
trainer:
  max_epochs: 40
