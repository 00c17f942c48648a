defaults:
  - _self_
  - shifts: none

_target_: bpnn_lit.domains.sbm.SbmDomain
nodes: 15
priors: [0.75, 0.25]
within: 0.93
between: 0.067
clamp: unary
# These count networks. Each gives nodes × classes clamped graphs.
train_graphs: 10
val_graphs: 4
test_graphs: 5 # Per shifted set.
seed: 0
label_workers: null
