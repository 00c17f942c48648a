"""The study that gives a model for formulas its proposal network, and stores that in the model file."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from bpnn_lit.domains.example import Example
from bpnn_lit.domains.practice import PRACTISED, practice_formulas
from bpnn_lit.domains.settings import check_choice, check_whole
from bpnn_lit.errors import ConfigError
from bpnn_lit.model_path import MODEL_FILE
from bpnn_lit.nn import Model, load_model, save_model
from bpnn_lit.solvers.diving import Clauses
from bpnn_lit.training.proposal import fit_proposal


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
    """It keeps off the files that calibrate and test the model. The fusion study, run after it, scores it."""
    for family in families:
        check_choice("each of studies.proposal.families", family, PRACTISED)
    for name, value in (("steps", steps), ("width", width), ("rounds", rounds), ("graphs", graphs)):
        check_whole(f"studies.proposal.{name}", value)
    check_whole("studies.proposal.variants", variants, least=0)
    held_out = {example.group for split in ("calibration", "test") for example in examples.get(split, ())}
    practice = practice_formulas(
        [family for family in families if family not in left_out],
        graphs,
        roots,
        variants,
        held_out | {*left_out},
        seed,
    )
    if not practice:
        raise ConfigError("the proposal study has no formula to train on; give it families or roots")
    formulas, shares = zip(*practice, strict=True)
    network = fit_proposal([Clauses.of(formula) for formula in formulas], shares, steps, width, rounds, seed)
    saved = load_model(folder)
    save_model(folder / MODEL_FILE, model, saved.simplify, saved.extras | {"proposal": network.stored()})
    return {
        "proposal_formulas": len(formulas),
        "proposal_parameters": sum(weights.size for weights in network.weights.values()),
    }
