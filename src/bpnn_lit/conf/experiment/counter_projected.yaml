# @package _global_
# The shipped proposal's weights for projections. docs/model-card.md has the full command.
defaults:
  - counter_hard

trainer:
  max_epochs: 6 # There are few such files, and longer training fits them alone.
  check_val_every_n_epoch: 3
