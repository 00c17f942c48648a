"""Train the proposal network, with no labels: make a formula's own solutions as likely as can be.

The draws needed for a given error grow as exp KL(p ‖ q), with p the true distribution over solutions, and
E_p[−ln q] is that divergence plus a constant. Samples of p come from Markov chains, in which each solution
competes with fresh draws. The order of the variables has no gradient, so it is trained by evolution: each
step tries a perturbation of the ranking and its opposite on the same solutions.
"""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn import functional

from bpnn_lit.counter.options import Options
from bpnn_lit.counter.stages.importance_sampling.sampler import Sampler, Traced
from bpnn_lit.domains.example import Example
from bpnn_lit.domains.notices import with_progress
from bpnn_lit.domains.settings import check_choice, check_whole
from bpnn_lit.domains.unlabelled import FAMILIES, unlabelled_formulas
from bpnn_lit.errors import ConfigError
from bpnn_lit.graph.clauses import Clauses
from bpnn_lit.kernels.segments import segment_sum
from bpnn_lit.model_file import MODEL_FILE
from bpnn_lit.nn import Model, load_model, save_model
from bpnn_lit.nn.proposal import Proposal, ProposalNetwork, network
from bpnn_lit.nn.proposal.inputs import Inputs, network_inputs
from bpnn_lit.training.clipping import clip_gradients

_CHAINS = 24  # For each formula.
_PAIRS, _TRACED, _RIVALS = 3, 2, 4  # Perturbations in a step; chains for each; fresh draws for each of those.
_FIRST_DRAWS, _FIRST_WORK = 100, 5e7
_RATE, _RANKING_RATE, _PERTURBATION, _DECAY = 4e-3, 1e-2, 0.12, 0.02
_SHUFFLED_SHARE = 0.3
_STARTS_AT_ZERO = ("edge_out", "chosen_out", "learnt_out", "ranking")


class TorchOps:
    relu, join = staticmethod(torch.relu), staticmethod(torch.cat)

    @staticmethod
    def dense(inputs: Tensor, weights: Tensor) -> Tensor:
        return torch.addmm(weights[-1], inputs, weights[:-1])

    @staticmethod
    def take(values: Tensor, rows: NDArray[Any]) -> Tensor:
        return values.index_select(0, torch.from_numpy(rows).long())

    @staticmethod
    def mean(values: Tensor, sources: NDArray[Any], targets: NDArray[Any], count: int) -> Tensor:
        return _Mean.apply(values, sources, targets, count)


class _Mean(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, values: Tensor, sources: Any, targets: Any, count: int) -> Tensor:
        ctx.edges = sources, targets, len(values)
        return torch.from_numpy(network.CompiledOps.mean(values.numpy(), sources, targets, count))

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> Any:
        sources, targets, count = ctx.edges
        shares = gradient.numpy() / network.terms(targets, len(gradient))
        return torch.from_numpy(network.scatter(shares, targets, sources, count)), None, None, None


class _Chains:
    """A formula, with its solver and the solutions that its chains stand on."""

    def __init__(self, clauses: Clauses, rng: np.random.Generator) -> None:
        self.clauses, self.sampler = clauses, Sampler(clauses, Options(), int(rng.integers(2**63)))
        self.inputs = [
            network_inputs(clauses, places) for places in (None, rng.permutation(clauses.num_variables))
        ]
        plain = network.plain_proposal(clauses, self.inputs[0])
        drawn = [
            self.sampler.draw(plain._replace(effects=trust * plain.effects), _FIRST_DRAWS, _FIRST_WORK)
            for trust in (0, 2, 4)
        ]
        ln_ratios = np.concatenate([draws.ln_ratios for draws in drawn])
        heaviest = np.argsort(-ln_ratios - rng.gumbel(size=len(ln_ratios)))[:_CHAINS]
        self.solutions = np.concatenate([draws.solutions for draws in drawn])[heaviest]
        self.is_usable = np.isfinite(ln_ratios).sum() >= _CHAINS

    def advance(
        self, proposal: Proposal, chains: NDArray[Any], ln_ratios: NDArray[Any], rng: np.random.Generator
    ) -> None:
        """Iterated importance resampling, which leaves p as it is."""
        fresh = self.sampler.draw(proposal, _RIVALS * len(chains))
        scores = np.concatenate([ln_ratios, fresh.ln_ratios]).reshape(-1, len(chains))
        winners = (scores + rng.gumbel(size=scores.shape)).argmax(0)
        entrants = np.concatenate([self.solutions[chains], fresh.solutions])
        self.solutions[chains] = entrants[winners * len(chains) + np.arange(len(chains))]


def initial_weights(width: int, rounds: int, rng: np.random.Generator) -> dict[str, NDArray[np.float32]]:
    weights = {}
    for name, shape in network.weight_shapes(width, rounds).items():
        scale = 0.0 if name in _STARTS_AT_ZERO else 0.7 / math.sqrt(shape[-2])
        weights[name] = rng.normal(0, scale, shape).astype(np.float32)
    weights["comparator"][:, -1] = 0
    return weights


def ln_probability(effects: Tensor, comparator: Tensor, traced: Sequence[Traced]) -> Tensor:
    """Σ ln q over taped draws, with gradients."""
    lengths = np.concatenate([np.diff(draws.sides[:, 0], prepend=0) for draws in traced])
    taken = np.concatenate([draws.sides[::2, 1] for draws in traced])
    rows = TorchOps.take(effects, np.concatenate([draws.rows for draws in traced]))
    sums = segment_sum(
        rows, torch.from_numpy(np.repeat(np.arange(len(lengths)), lengths)), len(lengths), dim=0
    )
    odds = network.ln_odds(TorchOps, comparator, sums[::2], sums[1::2])
    return functional.logsigmoid(odds * torch.from_numpy(2 * taken - 1)).sum()


def fit_proposal(
    formulas: Sequence[Clauses], shares: Sequence[float], steps: int, width: int, rounds: int, seed: int = 0
) -> ProposalNetwork:
    """Each step is on one formula, drawn in proportion to `shares`."""
    rng = np.random.default_rng(seed)
    weights = {
        name: torch.tensor(array, requires_grad=True)
        for name, array in initial_weights(width, rounds, rng).items()
    }
    pools = [_Chains(clauses, rng) for clauses in with_progress(formulas, "finding solutions", len(formulas))]
    chances = np.multiply(shares, [pool.is_usable for pool in pools])
    smooth = [weight for name, weight in weights.items() if name != "ranking"]
    groups = [
        {"params": smooth, "weight_decay": _DECAY},
        {"params": [weights["ranking"]], "weight_decay": _DECAY},
    ]
    optimizer = torch.optim.AdamW(groups, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(
        optimizer, [_RATE, _RANKING_RATE], max(steps, 40), pct_start=0.05, cycle_momentum=False
    )
    if not chances.any():
        raise ConfigError(
            "no solution was found to any formula, so there is nothing to train the proposal on"
        )
    drawn = rng.choice(len(pools), steps, p=chances / chances.sum())
    for index in with_progress(drawn, "training the proposal", len(drawn)):
        optimizer.zero_grad()
        if _add_gradients(weights, pools[index], rng) and clip_gradients(smooth, 1.0):
            optimizer.step()
            schedule.step()
    return ProposalNetwork({name: weight.detach().numpy() for name, weight in weights.items()})


def _add_gradients(weights: dict[str, Tensor], pool: _Chains, rng: np.random.Generator) -> bool:
    """False if a tape filled up part-way, which spoils the comparison."""
    inputs = pool.inputs[rng.random() < _SHUFFLED_SHARE]
    plain = network.plain_proposal(pool.clauses, inputs)
    effects, features = network.forward(
        TorchOps, weights, pool.clauses, Inputs(*map(torch.from_numpy, inputs))
    )
    effects = effects + torch.from_numpy(plain.effects)
    ranking, comparator = weights["ranking"].detach().numpy(), weights["comparator"]
    steering = Proposal(plain.priorities, effects.detach().numpy(), comparator.detach().numpy())
    noises = rng.normal(size=(_PAIRS, len(ranking))).astype(np.float32)
    centre, *moves = (network.rank(features.detach().numpy(), part) for part in (ranking, *noises))
    traced, slope = [], np.zeros_like(ranking)
    for noise, move, chains in zip(noises, moves, rng.choice(_CHAINS, (_PAIRS, _TRACED), False), strict=True):
        for sign in (1, -1):
            proposal = steering._replace(priorities=plain.priorities + centre + sign * _PERTURBATION * move)
            traced.append(draws := pool.sampler.trace(proposal, pool.solutions[chains]))
            if not draws.is_whole:
                return False
        slope += math.tanh((traced[-2].ln_ratios - draws.ln_ratios).mean() / 2) * noise
        pool.advance(proposal, chains, draws.ln_ratios, rng)
    (-ln_probability(effects, comparator, traced)).backward()
    weights["ranking"].grad = torch.from_numpy(slope)
    return True


def add_proposal(
    model: Model,
    examples: Mapping[str, list[Example]],
    folder: Path,
    families: Sequence[str],
    graphs: int,
    roots: Sequence[str],
    variants: int,
    left_out: Sequence[str],
    steps: int,
    width: int,
    rounds: int,
    seed: int = 0,
) -> dict[str, float]:
    """It keeps off the files that calibrate and test the model."""
    for family in families:
        check_choice("each of parts.proposal.families", family, FAMILIES)
    for name, value in (("steps", steps), ("width", width), ("rounds", rounds), ("graphs", graphs)):
        check_whole(f"parts.proposal.{name}", value)
    check_whole("parts.proposal.variants", variants, least=0)
    held_out = {example.group for split in ("calibration", "test") for example in examples.get(split, ())}
    unlabelled = unlabelled_formulas(
        [family for family in families if family not in left_out],
        graphs,
        roots,
        variants,
        held_out | {*left_out},
        seed,
    )
    if not unlabelled:
        raise ConfigError("parts.proposal has no formula to train on; give it families or roots")
    formulas, shares = zip(*unlabelled, strict=True)
    network = fit_proposal([Clauses.of(formula) for formula in formulas], shares, steps, width, rounds, seed)
    saved = load_model(folder)
    save_model(folder / MODEL_FILE, model, saved.simplify, saved.extras | {"proposal": network.stored()})
    return {
        "proposal_formulas": len(formulas),
        "proposal_parameters": sum(weights.size for weights in network.weights.values()),
    }
