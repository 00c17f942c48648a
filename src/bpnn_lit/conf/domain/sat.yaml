defaults:
  - files
  - _self_

_target_: bpnn_lit.domains.sat.SatDomain

# With no root, `families` chooses among these generators (null means dqmr), and each makes `graphs` formulas.
# A [low, high] pair is drawn anew for each formula.
graphs: 200
generators:
  dqmr: {causes: 50, findings: 50, parents: 4, observed: [0.0, 0.4]}
  grid: {size: [8, 14], deterministic: 0.9}
  circuit: {inputs: [16, 28], gates: [100, 300], xors: [3, 7], xor_width: 4, xor_gates: 0.0}
  ksat: {variables: [30, 50], ratio: [2.0, 3.5], width: 3}
  colouring: {nodes: [15, 30], degree: [2.0, 3.0], colours: 3}
