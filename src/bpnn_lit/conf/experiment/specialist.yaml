# @package _global_
# A model that steers the counter on one family of formulas, from a folder with no labels: docs/specialist.md.
defaults:
  - override /domain: unlabelled
