# @package _global_
# The shipped proposal's further training, on hard files. docs/model-card.md has the full command.
defaults:
  - override /domain: unlabelled

steer: false # The default counter starts without torch.
tuning_steps: 0 # No one sampler leads on all families.
domain:
  val_fraction: 0.05
  test_fraction: 0
trainer:
  max_epochs: 20
  check_val_every_n_epoch: 10
compare_default:
  graphs: 0
