# @package _global_
# Thirty layers with message MLPs, then BPNN-B.
defaults:
  - override /domain: sbm
  - override /model: bpnn_message
  - override /baselines: [polarised]

model:
  layers: 30
  damping: 0.5
  starts: uniform
head: learned
invariance: permutation
common_error_weight: 1.0
optimizer:
  lr: 2.0e-3
trainer:
  max_epochs: 30
