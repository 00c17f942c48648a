accelerator: cpu
devices: 2
distributed: true
