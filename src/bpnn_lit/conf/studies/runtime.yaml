runtime:
  _target_: bpnn_lit.studies.runtime.runtime
  solvers: [ganak, approxmc, f2]
  timeout: 10
