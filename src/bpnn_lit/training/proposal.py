"""`parts=[proposal]`: a proposal for a run's model, fitted in the folder `proposal` inside the run's own."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bpnn_lit.atomic import write_atomically
from bpnn_lit.domains.example import Example
from bpnn_lit.domains.family_data import FamilyData, with_solutions
from bpnn_lit.domains.notices import with_progress
from bpnn_lit.domains.settings import check_choice, check_whole
from bpnn_lit.domains.synthetic import stream
from bpnn_lit.domains.unlabelled import FAMILIES, Unlabelled, unlabelled_formulas
from bpnn_lit.errors import ConfigError
from bpnn_lit.nn import Model
from bpnn_lit.nn.proposal import ProposalNetwork
from bpnn_lit.nn.proposal.trainable import initial_weights
from bpnn_lit.training import folder as files
from bpnn_lit.training.part_fit import PartFit
from bpnn_lit.training.proposal_module import ProposalLikelihood
from bpnn_lit.training.settings import Settings, checked

_EPOCH_STEPS = 1000  # A validation then costs a few percent of an epoch.
_VALIDATED_SHARE, _MOST_VALIDATED = 0.1, 12  # They only draw the curve, as the last weights are kept.
_WARM_UP = 0.05  # Of the steps. Adam's first ones would else throw the network far off.
_OPTIMIZER = {"lr": 4e-3, "weight_decay": 0.02, "schedule": "cosine"}  # As for the shipped proposal.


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
    config, epochs = files.read_config(folder), math.ceil(steps / _EPOCH_STEPS)
    own = folder / files.PROPOSAL
    fitting = PartFit.following(settings := _settings(config, epochs, seed), own)
    start = ProposalNetwork(initial_weights(width, rounds, np.random.default_rng(seed)))
    data = _data(unlabelled, math.ceil(steps / epochs), seed)
    module = ProposalLikelihood(start, **settings.optimizer.model_dump())
    progress = fitting.run(module, data, folder, _checkpoint(config, own))
    fitting.hand_up()
    return {
        "proposal_formulas": len(unlabelled),
        "proposal_parameters": sum(weights.size for weights in start.weights.values()),
        "proposal_initial_val_rmse": progress.history[0]["val_rmse"],
        "proposal_val_rmse": progress.history[-1]["val_rmse"],
    }


def _settings(config: Mapping[str, Any], epochs: int, seed: int) -> Settings:
    """The run's processes, with an optimiser and a length of the part's own."""
    own = {
        "seed": seed,
        "keep": "last",
        "optimizer": config["optimizer"] | _OPTIMIZER | {"warmup_epochs": _WARM_UP * epochs},
        "trainer": {"max_epochs": epochs, "check_val_every_n_epoch": 1, "gradient_clip_val": 1.0},
    }
    return checked(Settings, {**config, **own})


def _data(unlabelled: Sequence[Unlabelled], epoch_steps: int, seed: int) -> FamilyData:
    """With too few formulas to spare any, it validates on those that it trains on."""
    rng = stream(seed, "proposal")
    shuffled = [unlabelled[index] for index in rng.permutation(len(unlabelled))]
    solved = [
        found
        for formula, share in with_progress(shuffled, "finding solutions", len(shuffled))
        if (found := with_solutions(formula, share, rng))
    ]
    if not solved:
        raise ConfigError(
            "no solution was found to any formula, so there is nothing to train the proposal on"
        )
    spared = min(int(_VALIDATED_SHARE * len(solved)), _MOST_VALIDATED)
    return FamilyData(solved[spared:], solved[:spared] or solved, epoch_steps)


def _checkpoint(config: Mapping[str, Any], own: Path) -> Path | None:
    """That of an earlier fit with the same settings. Resuming a run may change a part's, or its folder."""
    earlier = Path(config["resume"], files.PROPOSAL) if config["resume"] else own
    recipe = repr([section for section in config["parts"].values() if "rounds" in section])
    checkpoint, note = earlier / files.CHECKPOINT, earlier / "recipe.txt"
    is_same = config["resume"] and checkpoint.is_file() and note.is_file() and note.read_text() == recipe
    if is_same:
        write_atomically(own / files.CHECKPOINT, checkpoint.read_bytes())
    else:
        (own / files.CHECKPOINT).unlink(missing_ok=True)
    write_atomically(own / note.name, recipe)
    return own / files.CHECKPOINT if is_same else None
