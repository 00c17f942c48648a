"""When an exact ln Z in floating point fixes the last digit of a count."""

import math
import sys

from bpnn_lit.graph.factor_graph import FactorGraph

# Exact methods round about once for each variable that they sum out. These are for all the other steps.
_SPARE_ROUNDINGS = 256


def whole_count(graph: FactorGraph, ln_z: float) -> int | None:
    """The count that an exact float64 `ln_z` stands for; None with weights, or if rounding may hide it."""
    if not graph.is_count:
        return None
    if ln_z == -math.inf:
        return 0
    ln_error = sys.float_info.epsilon * (1 + abs(ln_z)) * (_SPARE_ROUNDINGS + graph.num_variables)
    ln_models = ln_z - graph.ln_constant
    if ln_models + math.log(ln_error) > math.log(1 / 4):
        return None
    models = math.exp(ln_models)
    return round(models) * graph.multiplier if abs(models - round(models)) <= models * ln_error else None
