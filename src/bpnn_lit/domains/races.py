"""Races between the counter's stages, as data for the selector. They are kept on disk, as they are slow."""

import contextlib
import hashlib
import json
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.atomic import write_atomically
from bpnn_lit.counter.features import FEATURES, features_of
from bpnn_lit.counter.racing import Lap, Race, race
from bpnn_lit.counter.schedule import STAGES
from bpnn_lit.counter.stage import Estimate, Status
from bpnn_lit.domains.label_cache import default_folder
from bpnn_lit.estimation.counting import prepared
from bpnn_lit.estimation.settings import Settings
from bpnn_lit.graph.factor_graph import FactorGraph

FORMAT_VERSION = 12  # Raise it too when a stage or a feature changes, so that the races are run again.
_FIELDS = ("ln_z", "error", "ln_lower", "ln_upper", "work_to_finish")


class Raced(NamedTuple):
    features: NDArray[np.float64]
    laps: Race


def raced(graph: FactorGraph, settings: Settings, work: float) -> Raced | None:
    """None if simplification leaves the stages nothing to do."""
    if isinstance(problem := next(prepared(graph, settings)), float):
        return None
    return Raced(features_of(problem), race(problem, STAGES, settings.options, work, seed=0))


def cached_race(graph: FactorGraph, settings: Settings, work: float) -> Raced | None:
    """A file that is damaged counts as absent."""
    weights = settings.proposal.weights.values() if settings.proposal else ()
    key = hashlib.sha256(
        b"".join([repr((graph.digest(), work)).encode(), *(w.tobytes() for w in weights)])
    ).hexdigest()
    path = default_folder() / f"races-v{FORMAT_VERSION}" / f"{key}.json"
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
        return _decoded(path.read_text())
    found = raced(graph, settings, work)
    with contextlib.suppress(OSError):
        write_atomically(path, _encoded(found))
    return found


def _encoded(found: Raced | None) -> str:
    if found is None:
        return json.dumps(None)
    laps = {
        name: [[work, each.status.name, *(getattr(each, key) for key in _FIELDS)] for work, each in own]
        for name, own in found.laps.items()
    }
    return json.dumps({"features": found.features.tolist(), "laps": laps}, default=float)


def _decoded(text: str) -> Raced | None:
    if (stored := json.loads(text)) is None:
        return None
    laps = {
        name: [Lap(float(work), Estimate(Status[status], *values)) for work, status, *values in own]
        for name, own in stored["laps"].items()
    }
    return Raced(np.array(stored["features"], np.float64).reshape(FEATURES), laps)
