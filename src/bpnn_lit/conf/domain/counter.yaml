_target_: bpnn_lit.domains.counter.CounterDomain

families: [ksat, circuit, weighted, colouring]
graphs: 200
roots: []
variants: 16
left_out: [colouring, planning]
efforts: [0.05, 1.0]
calibration_efforts: [0.5, 1.0]
label_work: 6.0e+8
seed: 0
