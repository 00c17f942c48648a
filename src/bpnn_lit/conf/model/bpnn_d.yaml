# @package _global_
model:
  name: bpnn_d
