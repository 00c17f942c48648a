proposal:
  _target_: bpnn_lit.training.proposal.add_proposal
  families: [ksat, circuit, weighted, sparse_ksat, lattice, one_hot]
  graphs: 30
  roots: ${oc.select:domain.roots,[]}
  variants: 2
  left_out: ${oc.select:domain.left_out,[]}
  steps: 24000
  width: 24
  rounds: 7
  seed: ${seed}
