"""A BPNN layer from outside the package: each variable attends to the messages that it receives.

docs/extending.md shows how to train it.
"""

import torch
from torch import Tensor, nn

from bpnn_lit.nn import GraphView, Messages


class AttentionLayer(nn.Module):
    """m_{i→a} = Σ_{c≠a} w_ci m_{c→i}, where w_ci = d_i · softmax_c(score(m_{c→i}, b_i)).

    On a graph with cycles, BP counts the same evidence more than once. The weights let a variable discount
    some messages in favour of others. The scores start at 0, so every weight is 1 and the layer is damped BP.
    """

    def __init__(self, hidden: int = 8, damping: float = 0.3) -> None:
        super().__init__()
        self.damping = damping
        self.features = nn.Sequential(nn.Linear(3, hidden), nn.Tanh())
        self.score = nn.Linear(hidden, 1, bias=False)
        nn.init.zeros_(self.score.weight)

    def forward(self, graph: GraphView, messages: Messages) -> Messages:
        update = graph.factor_to_variable(messages.to_factor)
        to_variable = graph.damp(messages.to_variable, update, self.damping)
        attended = graph.scale(to_variable, self.weights(graph, to_variable))
        return Messages(graph.variable_to_factor(attended), to_variable)

    def weights(self, graph: GraphView, to_variable: Tensor) -> Tensor:
        """[edges], with a mean of 1 around each variable."""
        message, belief = to_variable.exp(), graph.ln_beliefs(to_variable).exp()[graph.edge_variable]
        # Sums over states, so that neither their number nor their order matters.
        overlaps = torch.stack([message * message, message * belief, belief * belief], -1).sum(1)
        scores = self.score(self.features(overlaps))[:, 0]
        shares = graph.softmax(scores, graph.edge_variable, graph.num_variables)
        return shares * graph.degrees[graph.edge_variable]
