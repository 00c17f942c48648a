"""Compiling the kernels ahead of their first use, by using each part of the package on small inputs."""
