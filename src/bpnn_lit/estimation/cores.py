"""The methods that pass messages: what is settled before a network runs, and what is made of its output."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

from bpnn_lit.calibration.fusion import FUSED_SWEEPS, NOTHING_FOUND, Fusion, Opinions, stands_alone
from bpnn_lit.calibration.profile import profile
from bpnn_lit.estimation import result
from bpnn_lit.estimation.bounds import bound_margin, has_bethe_fixed_points
from bpnn_lit.estimation.models import Trained, plain_bp
from bpnn_lit.estimation.result import Result, exact_result
from bpnn_lit.estimation.settings import Settings
from bpnn_lit.graph.factor_graph import FactorGraph
from bpnn_lit.graph.simplify import Simplified, simplify
from bpnn_lit.graph.simplify.forest import is_forest
from bpnn_lit.solvers.approximation import deadline_after
from bpnn_lit.solvers.diving import plain_proposal
from bpnn_lit.solvers.elimination import eliminate
from bpnn_lit.solvers.mean_field import mean_field
from bpnn_lit.solvers.network import Output
from bpnn_lit.solvers.sampling import Evidence, explore
from bpnn_lit.solvers.satisfiability import is_satisfiable

if TYPE_CHECKING:
    from bpnn_lit.nn import Model

_WIDENING = 2.0
_MOST_BOUNDED = 200_000  # Table entries.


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


def start(graph: FactorGraph, settings: Settings) -> Result | Waiting:
    """ln Z by `bpnn`, `bp` or `sampling`."""
    deadline, evidence = deadline_after(settings.timeout), Evidence()
    simplified = simplify(graph, settings.effort) if settings.simplify else None
    if simplified is not None and simplified.ln_z is not None:
        return exact_result(simplified.ln_z)
    if is_forest(graph):
        return exact_result(eliminate(graph).ln_z)
    model = settings.model_for(graph)
    fusion = model.fusion if model and simplified else None
    if simplified is not None and (fusion or settings.method == "sampling"):
        propose = plain_proposal if model is None else model.proposal.propose if model.proposal else None
        evidence = explore(simplified, settings.effort, deadline, propose)
        if evidence.exact:
            return exact_result(evidence.ln_found, "sat" if evidence.dives else "elimination")
        method = "bpnn" if model and evidence.dives else "sampling"
        if evidence.ln_ceiling is not None:
            return _lopsided(simplified.core, evidence.ln_z, evidence.ln_ceiling, method)
        if evidence.ln_found > -math.inf and not fusion:
            return Result(evidence.ln_z, "estimate", "sampling", satisfiable=True)
        if fusion and stands_alone(evidence, fusion.adjusts_sampled):
            return _sampled(simplified, fusion, evidence, method)

    satisfiable = evidence.ln_found > -math.inf or is_satisfiable(
        simplified.reduced if simplified else graph, settings.effort
    )
    if satisfiable is False:
        return exact_result(-math.inf, "sat")
    core = simplified.core if simplified else graph
    doubts = (result.MAYBE_UNSATISFIABLE,) if satisfiable is None and graph.is_formula else ()
    known = Result(math.nan, "estimate", "bpnn" if model else "bp", satisfiable=satisfiable, notes=doubts)
    if model and fusion:
        return _fused(known, core, model, fusion, evidence)
    if model and (settings.model or settings.simplify):
        calibrated = (model.simplify == "exact") == settings.simplify
        return Waiting(core, [model.network], lambda output: _learned(known, core, model, output, calibrated))
    notes = (result.UNFAMILIAR_PLAIN,) if model else ()
    return Waiting(core, [plain_bp()], lambda output: _iterated(known, core, plain_bp(), output, *notes))


def _lopsided(core: FactorGraph, ln_z: float, ln_ceiling: float, method: str) -> Waiting:
    """Sampling gives little more than a range. BP is taken if it converges, and to a value within that."""
    found = Result(ln_z, "estimate", method, satisfiable=True, notes=(result.LOPSIDED,))

    def finish(bp: Output) -> Result:
        if not (bp.converged and ln_z < bp.ln_z < ln_ceiling + (ln_ceiling - ln_z) / 2):
            return found
        return _iterated(replace(found, notes=()), core, plain_bp(), bp, result.LOPSIDED_PLAIN)

    return Waiting(core, [plain_bp()], finish)


def _sampled(simplified: Simplified, fusion: Fusion, evidence: Evidence, method: str) -> Result:
    ln_z, half_width = fusion.combine(Opinions.of(evidence, simplified.core_variables, None, None))
    found = Result(ln_z, "estimate", method, _around(ln_z, half_width), satisfiable=True)
    if evidence.is_settled or fusion.familiar.includes(profile(simplified.core)):
        return found
    return replace(found, interval=_around(ln_z, half_width * _WIDENING), notes=(result.UNFAMILIAR_WIDENED,))


def _fused(known: Result, core: FactorGraph, model: Trained, fusion: Fusion, evidence: Evidence) -> Waiting:
    familiar = fusion.familiar.includes(profile(core))
    if not familiar and evidence.ln_found == -math.inf:
        return Waiting(core, [plain_bp()], lambda output: _unfamiliar(known, core, output))

    def finish(bp: Output, network: Output | None = None) -> Result:
        # A correction summed over the factors of an unfamiliar core can be far off, so it is left out.
        network = network if network and math.isfinite(network.ln_z) else bp
        if bp.ln_z == -math.inf:
            return exact_result(-math.inf, "bp")
        opinions = Opinions.of(evidence, core.num_variables, network, bp)
        ln_z, half_width = fusion.combine(opinions)
        notes = known.notes + (() if familiar else (result.UNFAMILIAR_WIDENED,))
        converged = bp.converged if opinions.regime == NOTHING_FOUND else None
        return replace(
            known,
            ln_z=ln_z,
            interval=_around(ln_z, half_width * (1 if familiar else _WIDENING)),
            converged=converged,
            notes=notes + ((result.NOT_CONVERGED,) if converged is False else ()),
        )

    return Waiting(core, [plain_bp(FUSED_SWEEPS), *([model.network] if familiar else [])], finish)


def _unfamiliar(known: Result, core: FactorGraph, output: Output) -> Result:
    """BP's estimate, unless BP has lost its way and mean field proves that Z is larger."""
    found = _iterated(known, core, plain_bp(), output, result.UNFAMILIAR_PLAIN)
    if found.converged is False and len(core.ln_tables) <= _MOST_BOUNDED and core.ln_tables.min() > -math.inf:
        bound = mean_field(core, max_sweeps=30).ln_z
        if bound > found.ln_z:
            return replace(
                known, ln_z=bound, kind="lower_bound", method="mean-field", notes=(result.ONLY_A_BOUND,)
            )
    return found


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
