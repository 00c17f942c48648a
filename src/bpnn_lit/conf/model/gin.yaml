# @package _global_
model:
  name: gin
