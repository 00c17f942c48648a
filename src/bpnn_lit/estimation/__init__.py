"""From factor graphs to answers: the one entry point behind `bpnn estimate`."""

from bpnn_lit.estimation.result import Result
from bpnn_lit.estimation.run import estimate
from bpnn_lit.estimation.settings import METHODS

__all__ = ["METHODS", "Result", "estimate"]
