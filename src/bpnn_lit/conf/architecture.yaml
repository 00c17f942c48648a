# Every model setting, with the value that it has unless a recipe, a model or an experiment says otherwise.
model:
  name: ???
  layers: 5
  tied: false
  min_layers: null
  converge: false
  max_sweeps: 200
  tolerance: 1.0e-5
  damping: 0.3
  variable_damping: 0.0
  starts: uniform
  hidden: 8
  head_hidden: 16
  merge_clauses: false
  layer: null
  network: null

head: learned
invariance: pooled
double_counting: avoid
