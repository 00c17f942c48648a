accelerator: gpu
devices: 1
distributed: false
