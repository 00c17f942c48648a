_target_: bpnn_lit.domains.race_data.RaceData
families: [circuit, weighted, sparse_ksat, lattice, one_hot, dense_ksat, colouring, far_weights, projected, ising, markov, sbm]
graphs: 12 # From each family.
roots: [] # Folders of files, or manifests. No labels are read, and rows marked val or test are left out.
work: 2.0e+9 # The most that a stage runs for in one race, in counted operations.
val_root: null # A folder to validate on. Copies of its files are not trained on.
seed: 0
