"""What a kernel path computes.

Messages and beliefs are natural logarithms in the flat layouts of `Batch`, normalised unless stated. A zero
is -inf, gets no gradient, and stays zero under damping. A message that is zero in every state proves Z = 0.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol, TypeVar

from torch import Tensor

from bpnn_lit.graph.batch import Batch

# Around a cycle of hard constraints, log-odds can double on every sweep. Holding finite values above
# this floor keeps an overflow from passing for a real zero.
LN_FLOOR = -1e6

# Past this magnitude a log-message's residual is relative, as float32 resolves no finer.
RESIDUAL_SCALE = 8.0

# The first rows of `edge_features` are these overlaps between (message, update, belief). They do not
# depend on how states are labelled. With `labelled`, three more rows give the probabilities of state 0.
OVERLAPS = ((0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2))
NUM_FEATURES = len(OVERLAPS) + 3

SLACK = 0.01  # Keeps the gradient of a factor's Bethe term that lies at the very end of its range.
LARGEST_TERM = 4.0  # `pool` holds an edge's Bethe term within this of 0.

Nested = TypeVar("Nested", bound=Sequence[Any])  # Tensors in lists and tuples, named or not, to any depth.


class Iterated(NamedTuple):
    """The messages after some sweeps of plain BP.

    With a tolerance, `to_variable` is as it was when each graph converged, `sweeps` [graphs] says when that
    was (0 for never), and `residuals` is [sweeps made, graphs].
    """

    to_factor: Tensor
    to_variable: Tensor
    sweeps: Tensor
    residuals: Tensor


class Kernels(Protocol):
    def fused(self, work: Callable[["Kernels"], Nested]) -> Nested:
        """work(kernels), with less overhead. `work` may only pass what a kernel returns to another kernel."""

    def iterate(
        self,
        batch: Batch,
        messages: tuple[Tensor, Tensor],
        dampings: tuple[float, float],
        sweeps: int,
        tolerance: float | None = None,
    ) -> Iterated | None:
        """Sweeps of plain BP with no gradients, or None if there is no faster way than one at a time.

        `messages` go to the factors and to the variables. `dampings` are of the factors' and the variables'.
        """

    def factor_to_variable(self, batch: Batch, messages: Tensor, ln_tables: Tensor) -> Tensor:
        """m̃_{a→i}(x_i) = LSE_{x_a \\ x_i} (φ_a(x_a) + Σ_{j≠i} m_{j→a}(x_j)), not normalised."""

    def variable_to_factor(
        self, batch: Batch, messages: Tensor, previous: Tensor, damping: float, exclude_own: bool
    ) -> tuple[Tensor, Tensor]:
        """m_{i→a} = Σ_{c≠a} m_{c→i}, damped towards `previous`, and ln b_i = Σ_c m_{c→i}.

        Without `exclude_own`, the first sum takes in c = a too.
        """

    def damp(self, batch: Batch, previous: Tensor, update: Tensor, damping: Tensor) -> Tensor:
        """update + damping · (previous − update), normalised. `damping` is [edges] or [1]."""

    def reweight(self, batch: Batch, messages: Tensor, weights: Tensor) -> Tensor:
        """m + Σ_h w_h relu(u_h e^m + v_h), normalised, for `weights` = (u, v, w): [3, rows, hidden].

        State s uses row s, or the last row if there are too few.
        """

    def correction(
        self, inputs: Tensor, weights: Sequence[Tensor], squash: tuple[float, float, float] | None = None
    ) -> Tensor:
        """[n] y = g · relu(W x + b) + c for each column x, with `weights` = (W, b, g, c).

        With `squash` = (shift, top, span), it is top − span · sigmoid(y + shift).
        """

    def edge_features(
        self, batch: Batch, messages: Tensor, update: Tensor, ln_beliefs: Tensor, labelled: bool
    ) -> Tensor:
        """[features, edges], scaled so that uniform gives 0 and certain 1. `update` is not normalised."""

    def bethe_terms(self, batch: Batch, messages: Tensor, update: Tensor) -> Tensor:
        """[edges] each edge's part of its factor's E[ln f_a] − I(b_a), or -inf if b_a is all zero.

        I is the mutual information. With `update` = factor_to_variable(messages) and k the arity, the part
        is (1/k − 1) ln z_a + E[update], so no kind of factor needs a formula of its own.
        """

    def bethe_sum(self, batch: Batch, edge_terms: Tensor, ln_beliefs: Tensor) -> Tensor:
        """[graphs] float64 Σ_i H(b_i) + Σ_a (E[ln f_a] − I(b_a)); `edge_terms` add up to the second sum.

        At a fixed point this is the usual form, with its (d_i − 1) H(b_i). Before one, the usual form
        multiplies any disagreement between beliefs by the degree, and this one does not. Where diverging
        messages conflict, rounding swamps a factor's term, so it is held to the range that it must lie in.
        """

    def pool(
        self, batch: Batch, parts: Sequence[Tensor], weights: Tensor, biases: Tensor
    ) -> tuple[Tensor, Tensor]:
        """h = relu(W x + b) on each edge, as Σ h / √degree [units, variables] and Σ h [units, factors].

        x is the edge's share, 1 / √degree of its variable, and `parts`: features, or [edges] Bethe terms.
        """

    def residuals(self, batch: Batch, previous: Tensor, update: Tensor) -> Tensor:
        """[graphs] the largest change that an undamped `update` would make. It has no gradient."""
