# @package _global_
defaults:
  - sat
