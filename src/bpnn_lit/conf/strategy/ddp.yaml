accelerator: gpu
devices: auto
distributed: true
