# @package _global_
# A model that steers the counter on one family of graphs, from a folder with no labels: docs/specialist.md.
defaults:
  - override /domain: unlabelled
