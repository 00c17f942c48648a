_target_: bpnn_lit.domains.unlabelled_folder.UnlabelledFolder
root: null # A folder or a manifest file, or a list of them. No labels are read.
test_root: null # Files to compare on at the end, such as larger ones. By default, some of root's.
task: null # mc, wmc, pmc or pwmc, where neither the manifest nor the file should decide.
val_fraction: 0.15
test_fraction: 0.15
epoch_steps: 500 # One formula each.
seed: 0 # Apart from the run's seed, so that runs with different seeds share their data.
