# @package _global_
model:
  layers: 5
head: learned
invariance: pooled
