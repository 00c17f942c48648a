# @package _global_
model:
  name: bp
  converge: true
  variable_damping: 0.5
head: bethe
