defaults:
  - _self_
  - shifts: none

_target_: bpnn_lit.domains.ising.IsingDomain
size: 10
max_field: 0.1
max_coupling: 5.0
attractive: true
train_graphs: 300 # The paper has 50, on which the message MLPs overfit.
val_graphs: 50
test_graphs: 50 # Per shifted set.
seed: 0
label_workers: null
