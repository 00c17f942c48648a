accelerator: auto
devices: 1
distributed: false
