"""The last step of a shipped model: weigh the sampler, the network and BP, and say how sure that is.

A small MLP reads how each of the three fared. It gives their weights, an offset for the mass that the
search did not reach, and a scale for the error. Split-conformal quantiles turn the scale into an interval.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.calibration.conformal import stored_array, stored_section
from bpnn_lit.calibration.profile import Familiar
from bpnn_lit.solvers.network import Output
from bpnn_lit.solvers.sampling import Evidence

SETTLED, UNSETTLED, NOTHING_FOUND = REGIMES = range(3)
INPUTS, OUTPUTS = 17, 5
FUSED_SWEEPS = 40  # Of the BP run that a fusion reads.


class Opinions(NamedTuple):
    """What is known of one core, as the MLP takes it.

    Attributes:
        unlearned: what the same pipeline says with nothing learned.
        anchor: the sampler's ln Z, or BP's if it found nothing.
        gaps: [3] what the sampler, the network and BP say, less the anchor.
    """

    regime: int
    searched: bool
    unlearned: float
    anchor: float
    gaps: NDArray[np.float64]
    inputs: NDArray[np.float64]

    @classmethod
    def of(cls, evidence: Evidence, variables: int, network: Output | None, bp: Output | None) -> Opinions:
        """`network` and `bp` are not read when the evidence is settled."""
        found = evidence.ln_found > -math.inf
        regime = SETTLED if evidence.is_settled else UNSETTLED if found else NOTHING_FOUND
        if regime == SETTLED or network is None or bp is None:
            network = bp = Output(evidence.ln_found, True, 0.0)
        anchor = evidence.ln_found if found else bp.ln_z
        gaps = np.array([0.0, network.ln_z - anchor, bp.ln_z - anchor])
        guess_gap = evidence.ln_guess - anchor if math.isfinite(evidence.ln_guess) else 0.0
        signed = np.array([*gaps[1:], guess_gap])
        inputs = [
            regime == SETTLED,
            regime == NOTHING_FOUND,
            evidence.work == 0,
            math.log(evidence.error + 0.003) / 2 + 1,
            evidence.unseen_share,
            math.log(evidence.unseen_share + 0.01) / 2,
            math.asinh(np.clip(evidence.ln_unseen - anchor, -3, 30)) / 2 if evidence.work else 0.0,
            math.log1p(evidence.splits) / 2,
            math.log(variables) / 2 - 2,
            math.log(min(bp.residual, 1e3) + 1e-4) / 4 + 1,
            *np.arcsinh(signed) / 2,
            *np.log(np.abs([*signed, gaps[1] - gaps[2]]) + 0.03) / 2,
        ]
        return cls(
            regime,
            evidence.work > 0,
            evidence.ln_z if found else anchor,
            anchor,
            gaps,
            np.array(inputs, np.float64),
        )


@dataclass(frozen=True)
class Fusion:
    """Attributes:
    hidden, output: [members, inputs + 1, units] and [members, units + 1, OUTPUTS]; an ensemble of MLPs.
    quantiles: [regimes] of the error over the scale.
    """

    hidden: NDArray[np.float64]
    output: NDArray[np.float64]
    quantiles: NDArray[np.float64]
    familiar: Familiar

    @classmethod
    def from_extras(cls, extras: Mapping[str, Any]) -> Fusion | None:
        section = stored_section(extras, "fusion")
        if section is None:
            return None
        hidden = stored_array(section, "hidden", -1, INPUTS + 1, -1)
        output = stored_array(section, "output", len(hidden), hidden.shape[2] + 1, OUTPUTS)
        quantiles = np.abs(stored_array(section, "quantiles", len(REGIMES)))
        return cls(hidden, output, quantiles, Familiar.from_stored(section))

    def combine(self, opinions: Opinions) -> tuple[float, float]:
        """ln Z and the half-width of its interval."""
        inputs, gaps = opinions.inputs[None], opinions.gaps[None]
        shift, ln_scale = read_out(np, self.hidden, self.output, inputs, gaps)
        half_width = self.quantiles[opinions.regime] * math.exp(np.clip(ln_scale.mean(), -9, 9))
        return opinions.anchor + float(shift.mean()), float(half_width)


def read_out(library: Any, hidden: Any, output: Any, inputs: Any, gaps: Any) -> tuple[Any, Any]:
    """Each member's shift from the anchor and ln scale, [members, cores]. `library` is numpy or torch."""
    units = library.tanh(inputs @ hidden[:, :-1] + hidden[:, -1:])
    outputs = units @ output[:, :-1] + output[:, -1:]
    weights = library.exp(8 * library.tanh(outputs[..., :3] / 4))
    # The offset is for what the search left unseen. A settled estimate is unbiased, and has no gaps.
    shift = (weights * gaps).sum(-1) / weights.sum(-1) + outputs[..., 3] * inputs[:, 4] * (1 - inputs[:, 2])
    return shift, 2 * outputs[..., 4] + 2 * inputs[:, 3] * inputs[:, 0]
