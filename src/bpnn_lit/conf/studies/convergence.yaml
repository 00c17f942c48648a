convergence:
  _target_: bpnn_lit.studies.convergence.convergence
  # The BP to compare with. Damping both directions would slow it down and flatter the model.
  damping: 0.5
  variable_damping: 0.0
