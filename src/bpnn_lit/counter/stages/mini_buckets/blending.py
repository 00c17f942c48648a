"""The geometric mean of guides that split their buckets in different places.

A guide errs where its mini-buckets cut a strong dependence, and can there underrate a mode so far that every
narrow beam drops it. Another partition cuts elsewhere, so the mean halves such an error. Each guide's
messages cancel, and so do the mean's.
"""

import statistics
from collections.abc import Sequence

import numpy as np

from bpnn_lit.counter.stages.mini_buckets.elimination import Eliminated
from bpnn_lit.counter.stages.mini_buckets.partition import Partition
from bpnn_lit.counter.stages.mini_buckets.products import Floats
from bpnn_lit.graph.factor_graph import offsets_of


def blend(guides: Sequence[Eliminated], conditionals: Floats) -> Eliminated:
    """For a beam to follow; its partition lists the mini-buckets of all, and none of the graph's tables.

    The guides' conditionals must lie in `conditionals` one after another, and are overwritten.
    """
    partitions = [guide.partition for guide in guides]
    counts = [np.diff(found.firsts) for found in partitions]
    tables, sizes = (
        np.concatenate([found.tables[found.firsts[0] :] for found in partitions]),
        np.sum(counts, 1),
    )
    tables["scope"] += np.repeat(
        offsets_of(np.array([len(found.members) for found in partitions]))[:-1], sizes
    )
    tables["joint"] += np.repeat(
        offsets_of(np.array([len(each.conditionals) for each in guides]))[:-1], sizes
    )
    variables = np.concatenate([np.repeat(np.arange(len(count)), count) for count in counts])
    together = Partition(
        partitions[0].cardinalities,
        tables[np.argsort(variables, kind="stable")],
        np.concatenate([found.members for found in partitions]),
        offsets_of(np.sum(counts, 0)),
    )
    conditionals /= len(guides)
    return Eliminated(together, conditionals, statistics.fmean(guide.ln_total for guide in guides))
