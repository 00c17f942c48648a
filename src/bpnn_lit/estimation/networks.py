"""The answers that come from one run of BP or of a network on the core."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

from bpnn_lit.estimation import result
from bpnn_lit.estimation.bounds import bound_margin, has_bethe_fixed_points
from bpnn_lit.estimation.models import Trained, plain_bp
from bpnn_lit.estimation.result import Result, exact_result
from bpnn_lit.estimation.settings import Settings
from bpnn_lit.graph.factor_graph import FactorGraph
from bpnn_lit.graph.simplify import Simplified, simplify
from bpnn_lit.graph.simplify.forest import is_forest
from bpnn_lit.nn.fusion import FUSED_SWEEPS, Comparison
from bpnn_lit.nn.profile import profile
from bpnn_lit.nn.running import Output
from bpnn_lit.solvers.elimination import eliminate
from bpnn_lit.solvers.satisfiability import is_satisfiable

if TYPE_CHECKING:
    from bpnn_lit.nn import Model


@dataclass(frozen=True)
class Waiting:
    """An answer that needs these networks to be run on `core`. `finish` takes their outputs, in order."""

    core: FactorGraph
    networks: Sequence[Model]
    finish: Callable[..., Result]
    beliefs: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        for network in self.networks:  # So that one graph cannot fail its whole batch.
            network.check_graph(network.architecture, self.core)


def alone(graph: FactorGraph, settings: Settings) -> Result | Waiting:
    """ln Z by plain BP, or by a model that does not steer the counter."""
    simplified = simplify(graph, settings.effort) if settings.simplify else None
    if simplified is not None and simplified.ln_z is not None:
        return exact_result(simplified.ln_z)
    if is_forest(graph):
        return exact_result(eliminate(graph).ln_z)
    satisfiable = is_satisfiable(simplified.reduced if simplified else graph, settings.effort)
    if satisfiable is False:
        return exact_result(-math.inf, "sat")
    core, model = simplified.core if simplified else graph, settings.model
    doubts = (result.MAYBE_UNSATISFIABLE,) if satisfiable is None and graph.is_formula else ()
    known = Result(math.nan, "estimate", "bp", satisfiable=satisfiable, notes=doubts)
    if model is not None:
        calibrated = (model.simplify == "exact") == settings.simplify
        return Waiting(core, [model.network], lambda output: _learned(known, core, model, output, calibrated))
    notes = (result.UNSIMPLIFIED,) if settings.method == "bpnn" else ()
    return Waiting(core, [plain_bp()], lambda output: _iterated(known, core, plain_bp(), output, *notes))


def unsampled(
    graph: FactorGraph, simplified: Simplified, known: Result, settings: Settings
) -> Result | Waiting:
    """A better guess than the counter's, within its bounds, for a core on which it sampled nothing."""
    satisfiable = known.satisfiable or is_satisfiable(simplified.reduced, effort=0)
    if satisfiable is False:
        return exact_result(-math.inf, "sat")
    core, model = simplified.core, settings.model_for(graph)
    doubts = (result.MAYBE_UNSATISFIABLE,) if satisfiable is None and graph.is_formula else ()
    known = replace(known, satisfiable=satisfiable, notes=doubts)
    # A correction summed over the factors of an unfamiliar core can be far off.
    fusion = (
        model.fusion if model and model.fusion and model.fusion.familiar.includes(profile(core)) else None
    )

    def plain(bp: Output) -> Result:
        found = _iterated(known, core, plain_bp(), bp, result.NOT_SAMPLED)
        if found.kind == "lower_bound" and found.bounds:
            found = replace(found, bounds=(max(found.bounds[0], found.ln_z), found.bounds[1]))
        return result.within(graph, found)

    def fused(bp: Output, network: Output) -> Result:
        assert fusion is not None
        if not (math.isfinite(bp.ln_z) and math.isfinite(network.ln_z)):
            return plain(bp)
        ln_z, half_width = fusion.combine(Comparison.of(core.num_variables, network, bp))
        notes = known.notes + (() if bp.converged else (result.NOT_CONVERGED,))
        found = replace(known, ln_z=ln_z, method="bpnn", converged=bp.converged, notes=notes)
        # It was calibrated on graphs that sampling manages, so it cannot speak for one on which that failed.
        return result.within(
            graph, found if settings.effort else replace(found, interval=_around(ln_z, half_width))
        )

    if model and fusion:
        return Waiting(core, [plain_bp(FUSED_SWEEPS), model.network], fused)
    return Waiting(core, [plain_bp()], plain)


def _learned(known: Result, core: FactorGraph, model: Trained, output: Output, calibrated: bool) -> Result:
    found = _iterated(known, core, model.network, output)
    if found.kind == "exact":
        return found
    half_width = model.calibration.half_width(core, output) if model.calibration and calibrated else None
    if half_width is None:
        return replace(
            found, notes=(*found.notes, result.UNFAMILIAR if model.calibration else result.NOT_CALIBRATED)
        )
    low, high = _around(found.ln_z, half_width)
    return replace(found, interval=(found.ln_z if found.kind == "lower_bound" else low, high))


def _iterated(known: Result, core: FactorGraph, network: Model, output: Output, *notes: str) -> Result:
    architecture = network.architecture
    method = "bp" if architecture.name == "bp" else "bpnn"
    if output.ln_z == -math.inf:  # Only zeros in the tables lead to zeros in the messages.
        return exact_result(-math.inf, method)
    converged = output.converged if architecture.converge else None
    notes += (result.NOT_CONVERGED,) if converged is False else ()
    found = replace(known, ln_z=output.ln_z, method=method, converged=converged, notes=known.notes + notes)
    if (
        output.converged
        and has_bethe_fixed_points(architecture)
        and (margin := bound_margin(core)) is not None
    ):
        return replace(found, ln_z=output.ln_z - margin, kind="lower_bound")
    return found


def _around(ln_z: float, half_width: float) -> tuple[float, float]:
    return ln_z - half_width, ln_z + half_width
