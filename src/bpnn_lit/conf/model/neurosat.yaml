# @package _global_
model:
  name: neurosat
