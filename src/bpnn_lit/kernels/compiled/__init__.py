"""The kernels compiled with numba. Each forward pass has a hand-written backward pass beside it."""
