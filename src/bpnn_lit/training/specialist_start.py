"""The network that a specialist starts from, with the BPNN that the config's groups choose."""

from dataclasses import replace

import numpy as np
import torch

from bpnn_lit.domains.notices import notify
from bpnn_lit.domains.unlabelled_folder import UnlabelledFolder
from bpnn_lit.errors import ConfigError
from bpnn_lit.graph.clauses import Clauses
from bpnn_lit.nn import Architecture, load_model
from bpnn_lit.nn.bpnn import BPNN
from bpnn_lit.nn.guide import GuideNetwork
from bpnn_lit.nn.outside import outside_class
from bpnn_lit.nn.proposal import ProposalNetwork
from bpnn_lit.nn.proposal.trainable import initial_weights
from bpnn_lit.nn.registry import build_for
from bpnn_lit.nn.steering import for_steering, graph_of, has_messages
from bpnn_lit.training.guide_module import GuideLikelihood
from bpnn_lit.training.proposal_module import ProposalLikelihood
from bpnn_lit.training.sampler_module import SamplerModule
from bpnn_lit.training.settings import Settings

_WIDTH, _ROUNDS = 24, 7  # Of a proposal that starts from nothing; the shipped one has the same.


def steering_architecture(settings: Settings) -> Architecture | None:
    if not settings.steer:
        return None
    architecture = for_steering(Architecture.from_dict(settings.architecture))
    if not has_messages(architecture):
        notify(f"{architecture.name} has no messages to steer with, so this runs as with steer=false")
        return None
    for role, section in architecture.outside_parts.items():
        outside_class(role, section)
    return architecture


def first_module(
    data: UnlabelledFolder, architecture: Architecture | None, settings: Settings
) -> SamplerModule:
    rng, optimizer = np.random.default_rng(settings.seed), settings.optimizer.model_dump()
    extras = load_model(settings.init_from).extras if settings.init_from else {}
    if not data.has_formulas:
        guide = GuideNetwork.from_extras(extras) or GuideNetwork.untrained(rng)
        bpnn = _bpnn(architecture, guide.bpnn, data, settings)
        trust = guide.trust if bpnn is guide.bpnn else 0.0
        return GuideLikelihood(replace(guide, bpnn=bpnn, trust=trust), **optimizer)
    if (proposal := ProposalNetwork.from_extras(extras)) is None and settings.init_from:
        raise ConfigError(f"init_from={settings.init_from}: that model has no proposal to start from")
    proposal = proposal or ProposalNetwork(initial_weights(_WIDTH, _ROUNDS, rng))
    bpnn = _bpnn(architecture, proposal.bpnn, data, settings)
    return ProposalLikelihood(replace(proposal, bpnn=bpnn), **optimizer)


def _bpnn(
    architecture: Architecture | None, earlier: BPNN | None, data: UnlabelledFolder, settings: Settings
) -> BPNN | None:
    """The earlier one goes on if it has the same layers."""
    if architecture is None:
        return None
    members = (*data.train, *data.val)
    if data.has_formulas:
        graphs = [graph_of(Clauses.of(member.graph)) for member in members]
    else:
        graphs = [core for member in members if (core := member.problem().tables) is not None]
    torch.default_generator.manual_seed(settings.seed)
    bpnn = build_for(architecture, graphs, settings.kernels)
    assert isinstance(bpnn, BPNN)
    sizes = {key: getattr(bpnn.architecture, key) for key in ("max_arity", "max_states")}
    if earlier is not None and replace(earlier.architecture, **sizes) == bpnn.architecture:
        return earlier
    if earlier is not None:
        notify(f"the BPNN of {settings.init_from} has other layers, so this one starts untrained")
    return bpnn
