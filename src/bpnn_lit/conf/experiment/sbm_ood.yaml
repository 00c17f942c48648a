# @package _global_
defaults:
  - sbm
  - override /domain/shifts: sbm_paper
