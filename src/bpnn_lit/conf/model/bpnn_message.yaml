# @package _global_
model:
  name: bpnn_message
