"""Random problems. A generator takes a numpy `Generator` and its settings, and returns a `FactorGraph`."""

from bpnn_lit.domains.generators.circuits import circuit
from bpnn_lit.domains.generators.constraints import colouring, random_ksat
from bpnn_lit.domains.generators.networks import dqmr, grid_network
from bpnn_lit.domains.generators.pairwise import block_model, ising_grid

__all__ = ["block_model", "circuit", "colouring", "dqmr", "grid_network", "ising_grid", "random_ksat"]
