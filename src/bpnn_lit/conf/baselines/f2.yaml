f2:
  _target_: bpnn_lit.studies.baselines.solver
  name: f2
  timeout: 10
