proposal:
  _target_: bpnn_lit.studies.proposal.add_proposal
  families: [ksat, circuit, weighted, sparse_ksat, lattice]
  graphs: 30
  roots: ${oc.select:domain.roots,[]}
  variants: 2
  left_out: ${oc.select:domain.left_out,[]}
  steps: 40000
  width: 24
  rounds: 7
  seed: ${seed}
