marginals:
  _target_: bpnn_lit.studies.marginals.marginals
