"""The default counter beside a trained model, since the user could have had it with no training."""

import statistics
import time
from collections.abc import Sequence

import numpy as np

from bpnn_lit.domains.example import Example
from bpnn_lit.errors import BPNNError
from bpnn_lit.estimation import estimate
from bpnn_lit.nn import Model
from bpnn_lit.studies.baselines import MAX_EDGES
from bpnn_lit.training.evaluation import errors_of, predict, rmse


def compare_default(
    model: Model, examples: Sequence[Example], graphs: int, timeout: float
) -> dict[str, float]:
    """Both on up to `graphs` examples, evenly spaced, less any that the counter cannot answer.

    Times are medians of one graph a call, which leaves out the compiling in the first.
    """
    count = min(graphs, len(examples))
    compared, ours, theirs = [], [], []
    for example in (examples[index * len(examples) // count] for index in range(count)):
        started = time.perf_counter()
        try:
            ln_z = estimate(example.graph, timeout=timeout).ln_z
        except BPNNError:
            continue
        theirs.append((ln_z, time.perf_counter() - started))
        started = time.perf_counter()
        ours.append((predict(model, [example], MAX_EDGES)[0].item(), time.perf_counter() - started))
        compared.append(example)
    if not compared:
        return {}
    metrics: dict[str, float] = {"compared_count": len(compared)}
    for name, answers in (("model", ours), ("default", theirs)):
        estimates, seconds = zip(*answers, strict=True)
        metrics[f"compared_{name}_rmse"] = rmse(errors_of(np.array(estimates), compared))
        metrics[f"compared_{name}_seconds"] = statistics.median(seconds)
    return metrics
