"""From factor graphs to answers: the entry points behind `bpnn estimate`, `map` and `sample`."""

from bpnn_lit.estimation.maximising import MostLikely, most_likely
from bpnn_lit.estimation.result import Result
from bpnn_lit.estimation.run import estimate
from bpnn_lit.estimation.sampling import Samples, sample
from bpnn_lit.estimation.settings import METHODS

__all__ = ["METHODS", "MostLikely", "Result", "Samples", "estimate", "most_likely", "sample"]
