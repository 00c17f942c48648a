elimination:
  _target_: bpnn_lit.studies.baselines.solver
  name: elimination
