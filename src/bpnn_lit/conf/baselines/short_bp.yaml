# BP with as many sweeps as the paper's Ising network has layers.
short_bp:
  _target_: bpnn_lit.studies.baselines.parallel_bp
  max_sweeps: 10
  converge: false
