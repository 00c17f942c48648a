model:
  name: ???
  layers: 5
  tied: false
  min_layers: null
  converge: false
  max_sweeps: 200
  tolerance: 1.0e-5
  damping: 0.5
  variable_damping: 0.0
  starts: uniform
  hidden: 16

head: learned
invariance: pooled
double_counting: avoid
