# @package _global_
# The shipped model for formulas. docs/model-card.md has the full command.
defaults:
  - override /domain: counter
  - override /model: bpnn_d
  - override /parts: [proposal, fusion]

simplify: exact
keep: last
head: learned
invariance: pooled
model:
  layers: 15
  tied: true
  variable_damping: 0.5
  hidden: 8
optimizer:
  lr: 3.0e-3
trainer:
  max_epochs: 24
