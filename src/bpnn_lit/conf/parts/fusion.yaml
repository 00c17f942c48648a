fusion:
  _target_: bpnn_lit.training.fusion.fit_fusion
  members: 8
  units: 12
  steps: 400
  adjusts_sampled: false  # It has no effect.
