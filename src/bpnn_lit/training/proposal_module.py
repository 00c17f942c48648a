"""Training the sampler's proposal without labels, as a LightningModule."""

import math
from collections.abc import Mapping
from typing import Any, Literal

from torch import Tensor

from bpnn_lit.counter.options import Options
from bpnn_lit.counter.stage import Estimate, Stage
from bpnn_lit.counter.stages.importance_sampling import LearnedImportanceSampling
from bpnn_lit.domains.family_data import Member, Visit
from bpnn_lit.nn.proposal import ProposalNetwork
from bpnn_lit.nn.proposal.trainable import TrainableProposal
from bpnn_lit.training.proposal_chains import Chains
from bpnn_lit.training.sampler_module import SamplerModule

_RANKING_RATE = 2.5  # Times `lr`. The ranking's slope is mostly noise, so Adam takes short steps on it.
_WORK_PER_EDGE = 2e4  # In ticks: some hundreds of draws.
_LEAST_WORK, _MOST_WORK = 2e7, 2e8  # Less goes mostly to Python, and tuning makes over a thousand such runs.


def short_run(stage: Stage) -> Estimate:
    """After an amount of work that depends on the graph's size alone. A network's own work counts."""
    work = _WORK_PER_EDGE * stage.problem.reduced.num_edges
    return stage.run_alone(min(max(work, _LEAST_WORK), _MOST_WORK))


class ProposalLikelihood(SamplerModule):
    """Makes each formula's own solutions as likely as can be. It is fitted on a `FamilyData`, on CPUs.

    Logs `train_loss`, which is −ln q of a solution for each variable, and `val_rmse`, the root mean square
    of the sampler's own error after a `short_run`. A resumed fit starts its chains again.

    Args:
        model: the network to start from, or a new one's `width`, `rounds` and `bpnn`, as in a checkpoint.

    The other arguments are the config's `optimizer` keys, in docs/configuration.md.
    """

    model: TrainableProposal
    for_formulas = True

    def __init__(
        self,
        model: ProposalNetwork | Mapping[str, Any],
        lr: float = 4e-3,
        weight_decay: float = 0.02,
        schedule: Literal["cosine", "step", "constant"] = "cosine",
        warmup_epochs: float = 0,
        step_epochs: int = 100,
        step_factor: float = 0.5,
    ) -> None:
        super().__init__()
        self.model = (
            TrainableProposal.described(model) if isinstance(model, Mapping) else TrainableProposal(model)
        )
        self.save_hyperparameters(ignore="model")
        self.hparams.update(self.optimizer_settings().model_dump(), model=self.model.description())
        self._chains: dict[Member, Chains] = {}

    def network(self) -> ProposalNetwork:
        """With the present weights, as the counter takes it."""
        return self.model.frozen(self.model.state_dict())

    def squared_error(self, network: ProposalNetwork, visit: Visit) -> float:
        """The sampler's own. It is capped, so that one hopeless formula does not hide the rest."""
        assert visit.member is not None
        stage = LearnedImportanceSampling(visit.member.problem(network), Options(), visit.rng)
        return min(short_run(stage).error, Options.overshoot) ** 2

    def parameter_groups(self, lr: float) -> list[dict[str, Any]]:
        ranking = self.model.get_parameter("ranking")
        return [{"params": self.clipped_weights()}, {"params": [ranking], "lr": _RANKING_RATE * lr}]

    def clipped_weights(self) -> list[Tensor]:
        """The ranking's slope is bounded already."""
        return [weight for name, weight in self.model.named_parameters() if name != "ranking"]

    def as_extras(self, weights: Mapping[str, Tensor]) -> dict[str, Any]:
        return {"proposal": self.model.frozen(weights).stored()}

    def training_step(self, batch: Visit, batch_idx: int) -> Tensor:
        assert batch.member is not None
        if batch.member not in self._chains:
            self._chains[batch.member] = Chains(batch.member, batch.rng)
        loss = self._chains[batch.member].loss(self.model, batch.rng)
        if loss is None or not math.isfinite(loss.nats):
            return self.no_loss()
        self.train_loss.update(loss.nats)
        return loss.surrogate
