# @package _global_
# The shipped model for general tables. Exact labels need graphs narrower than those that the default effort
# leaves, so the efforts are lowered to match.
defaults:
  - counter
  - override /parts: [fusion]

domain:
  families: [ising, markov, boltzmann, sbm]
  graphs: 280
  variants: 10
  left_out: [sbm]
  efforts: [0.0005, 0.03]
  calibration_efforts: [0.003, 0.03]
  label_work: 6.0e+7
model:
  layers: 30
trainer:
  max_epochs: 16
