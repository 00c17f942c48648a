# @package _global_
# The network that shares the counter's work among its stages. docs/model-card.md has the full command.
defaults:
  - override /domain: races
