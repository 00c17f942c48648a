ganak:
  _target_: bpnn_lit.studies.baselines.solver
  name: ganak
  timeout: 10
