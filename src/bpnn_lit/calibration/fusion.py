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
INPUTS, OUTPUTS = 17, 6
FUSED_SWEEPS = 40  # Of the BP run that a fusion reads.


class Opinions(NamedTuple):
    """What is known of one core, as the MLP takes it.

    Attributes:
        anchor: the answer with nothing learned, which is the sampler's, or BP's if that found nothing.
        gaps: [4] what the sampler, the network, BP and the sampler's guides say, less the anchor,
            and held within the sampler's doubt.
        ln_doubt: a rule of thumb for the error's scale, which the MLP can only adjust.
    """

    regime: int
    searched: bool
    anchor: float
    gaps: NDArray[np.float64]
    inputs: NDArray[np.float64]
    ln_doubt: float

    @classmethod
    def of(cls, evidence: Evidence, variables: int, network: Output | None, bp: Output | None) -> Opinions:
        """Without `network` and `bp`, the sampler's estimate stands and only its error is judged."""
        found = evidence.ln_found > -math.inf
        regime = SETTLED if evidence.is_settled else UNSETTLED if found else NOTHING_FOUND
        alone = network is None or bp is None
        if network is None or bp is None:
            network = bp = Output(evidence.ln_found, True, 0.0)
        anchor = evidence.ln_z if found else bp.ln_z
        gaps = np.array([0.0, network.ln_z - anchor, bp.ln_z - anchor])
        guess_gap = evidence.ln_guess - anchor if math.isfinite(evidence.ln_guess) else 0.0
        signed = np.array([*gaps[1:], guess_gap])
        inputs = [
            alone,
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
        guided = np.logaddexp(evidence.ln_found, evidence.ln_unseen) if evidence.work else -math.inf
        gaps = np.append(gaps, guided - anchor if math.isfinite(guided) else 0.0)
        if found:  # BP can be off by tens where sampling is off by tenths.
            doubt = 0.02 + min(evidence.error, 3.0) + evidence.unseen_share
            gaps = 3 * doubt * np.tanh(gaps / (3 * doubt))
        else:
            doubt = 0.002 * variables + 0.3 * abs(gaps[1]) + 2 * min(bp.residual, 1.0)
        return cls(regime, evidence.work > 0, anchor, gaps, np.array(inputs, np.float64), math.log(doubt))


@dataclass(frozen=True)
class Fusion:
    """An ensemble of MLPs, with their calibration.

    Attributes:
        hidden, output: [members, INPUTS + 1, units] and [members, units + 1, OUTPUTS].
        quantiles: [regimes] of the error over the scale.
        adjusts_sampled: whether it may move an estimate that sampling left in doubt.
    """

    hidden: NDArray[np.float64]
    output: NDArray[np.float64]
    quantiles: NDArray[np.float64]
    familiar: Familiar
    adjusts_sampled: bool

    @classmethod
    def from_extras(cls, extras: Mapping[str, Any]) -> Fusion | None:
        section = stored_section(extras, "fusion")
        if section is None:
            return None
        hidden = stored_array(section, "hidden", -1, INPUTS + 1, -1)
        output = stored_array(section, "output", len(hidden), hidden.shape[2] + 1, OUTPUTS)
        quantiles = np.abs(stored_array(section, "quantiles", len(REGIMES)))
        return cls(
            hidden, output, quantiles, Familiar.from_stored(section), bool(section.get("adjusts_sampled"))
        )

    def combine(self, opinions: Opinions) -> tuple[float, float]:
        """ln Z and the half-width of its interval."""
        inputs, gaps = opinions.inputs[None], opinions.gaps[None]
        shift, ln_scale = read_out(np, self.hidden, self.output, inputs, gaps)
        half_width = self.quantiles[opinions.regime] * math.exp(opinions.ln_doubt + ln_scale.mean())
        return opinions.anchor + float(shift.mean()), float(half_width)


def stands_alone(evidence: Evidence, adjusts_sampled: bool) -> bool:
    """Whether the sampler's estimate is final, so that no network need run."""
    return evidence.is_settled or (evidence.ln_found > -math.inf and not adjusts_sampled)


def read_out(library: Any, hidden: Any, output: Any, inputs: Any, gaps: Any) -> tuple[Any, Any]:
    """Shifts from the anchor and changes to ln_doubt, [members, cores]. `library` is numpy or torch."""
    units = library.tanh(inputs @ hidden[:, :-1] + hidden[:, -1:])
    outputs = units @ output[:, :-1] + output[:, -1:]
    weights = library.exp(6 * library.tanh(outputs[..., :4] / 4))
    # The offset is for what the search left unseen, so it vanishes when that is nothing.
    unseen = inputs[:, 4] * (1 - inputs[:, 2])
    shift = (weights * gaps).sum(-1) / weights.sum(-1) + outputs[..., 4] * unseen
    return shift * (1 - inputs[:, 0]), (1 + inputs[:, 1]) * library.tanh(outputs[..., 5])
