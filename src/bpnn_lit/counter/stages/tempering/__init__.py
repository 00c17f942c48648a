"""Population annealing, for tables of any cardinality."""

from bpnn_lit.counter.stages.tempering.stage import GibbsAnnealing

__all__ = ["GibbsAnnealing"]
