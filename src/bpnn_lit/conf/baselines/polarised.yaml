# BP started once from each state, adding up the distinct fixed points.
polarised:
  _target_: bpnn_lit.studies.baselines.parallel_bp
  starts: polarised
