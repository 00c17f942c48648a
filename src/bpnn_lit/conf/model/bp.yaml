# @package _global_
model:
  name: bp
  converge: true
  damping: 0.5
  variable_damping: 0.5
  starts: uniform
head: bethe
