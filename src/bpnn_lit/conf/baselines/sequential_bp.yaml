sequential_bp:
  _target_: bpnn_lit.studies.baselines.solver
  name: sequential_bp
  timeout: 10
