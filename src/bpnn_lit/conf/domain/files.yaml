_target_: bpnn_lit.domains.files.FilesDomain
root: null # A folder, or a manifest file.
families: null # All of them.
task: null # mc or wmc, where neither the manifest nor the file should decide.
split: random
val_fraction: 0.3
seed: 0 # Apart from the run's seed, so that runs with different seeds share their data.
label_timeout: 60
label_workers: null # One per core.
estimates_within: 0.1 # Of ln Z, so about 10% of Z. A manifest's wider estimates are left out; 0 uses none.
