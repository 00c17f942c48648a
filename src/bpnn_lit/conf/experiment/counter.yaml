# @package _global_
# The shipped model for formulas. docs/model-card.md has the full command.
defaults:
  - override /domain: counter
  - override /model: bpnn_d
  - override /studies: [fusion]

simplify: exact
head: learned
invariance: pooled
model:
  layers: 15
  tied: true
  hidden: 8
optimizer:
  lr: 3.0e-3
trainer:
  max_epochs: 25
