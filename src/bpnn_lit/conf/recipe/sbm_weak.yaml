# @package _global_
defaults:
  - sbm
