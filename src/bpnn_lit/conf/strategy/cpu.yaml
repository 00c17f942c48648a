accelerator: cpu
devices: 1
distributed: false
