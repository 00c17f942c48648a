# @package _global_
defaults:
  - sbm
  - override /studies: [marginals]
