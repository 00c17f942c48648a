mean_field:
  _target_: bpnn_lit.studies.baselines.solver
  name: mean_field
  timeout: 10
