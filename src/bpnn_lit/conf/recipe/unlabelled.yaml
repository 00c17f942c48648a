# @package _global_
objective: proposal
init_from: cnf
keep: last # Validation is Monte Carlo here, so its best epoch is mostly a lucky one at a high learning rate.
tuning_steps: 100
steer: true # With a BPNN, whose layers the model, invariance and double_counting groups choose.
model:
  layers: 8
optimizer:
  lr: 2.0e-3
  weight_decay: 0.02
  warmup_epochs: 0.5
trainer:
  max_epochs: 8
compare_default:
  graphs: 30
  timeout: 0.1
