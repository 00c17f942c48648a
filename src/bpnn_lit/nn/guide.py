"""The guide network: from what a mini-bucket and its siblings look like, the exponents of its message.

`counter/stages/mini_buckets/` defines both, and runs it inside its kernel. Only a BPNN in it needs torch.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.errors import FormatError
from bpnn_lit.graph.factor_graph import FactorGraph
from bpnn_lit.nn.conformal import FORMAT_VERSION, stored_array, stored_section

if TYPE_CHECKING:
    from bpnn_lit.nn.bpnn import BPNN

STATISTICS = 6  # Of one mini-bucket's table.
INPUTS = 2 * STATISTICS + 3  # Its own, its siblings' mean, and the bucket's shape.
EXPONENTS = 5
WIDEST = 3.0  # In nats, of an exponent's logarithm. No weights can then make a message overflow.
_UNITS = 32  # It then costs a mini-bucket about as much as 40 entries do.
_MOST_TRUST = 1e3  # Training stays near 1. Far larger shifts would drown the tables in rounding.


@dataclass(frozen=True)
class GuideNetwork:
    """An MLP, and perhaps a BPNN whose messages first shift the costs of the tables.

    Attributes:
        hidden, out: [INPUTS + 1, units] and [units + 1, EXPONENTS], with the biases last.
        trust: the power of those shifts.
    """

    hidden: NDArray[np.float64]
    out: NDArray[np.float64]
    trust: float = 0.0
    bpnn: BPNN | None = None

    @classmethod
    def untrained(cls, rng: np.random.Generator, units: int = _UNITS) -> GuideNetwork:
        """All its exponents are 1."""
        return cls(rng.normal(0, INPUTS**-0.5, (INPUTS + 1, units)), np.zeros((units + 1, EXPONENTS)))

    @classmethod
    def from_extras(cls, extras: Mapping[str, Any]) -> GuideNetwork | None:
        if (section := stored_section(extras, "guide")) is None:
            return None
        hidden, trust = stored_array(section, "hidden", INPUTS + 1, -1), float(stored_array(section, "trust"))
        if not hidden.size or abs(trust) > _MOST_TRUST:
            raise FormatError("the model's guide is damaged: it has no units, or too large a trust")
        network = cls(hidden, stored_array(section, "out", hidden.shape[1] + 1, EXPONENTS), trust)
        if "bpnn" not in section:
            return network
        from bpnn_lit.nn.steering import restored_bpnn

        return replace(network, bpnn=restored_bpnn(section["bpnn"]))

    def stored(self) -> dict[str, Any]:
        section = {
            "format_version": FORMAT_VERSION,
            "hidden": self.hidden,
            "out": self.out,
            "trust": self.trust,
        }
        if self.bpnn is None:
            return section
        from bpnn_lit.nn.steering import stored_bpnn

        return section | {"bpnn": stored_bpnn(self.bpnn)}

    def ln_tables(self, graph: FactorGraph) -> NDArray[np.float64]:
        """What the mini-buckets are to multiply."""
        if self.bpnn is None:
            return graph.ln_tables
        import torch

        from bpnn_lit.nn.steering import shifted_tables

        with torch.no_grad():
            return shifted_tables(self.bpnn, self.trust, graph).numpy()
