# @package _global_
defaults:
  - sat
  - override /studies: [runtime]
