approxmc:
  _target_: bpnn_lit.studies.baselines.solver
  name: approxmc
  timeout: 10
