kind: wandb
mode: offline
project: bpnn-lit
entity: null
group: null  # A sweep's folder, unless given.
name: null  # The settings that differ within a sweep, or the run's folder, unless given.
tags: []
log_model: false
