"""The model that a run starts from: new, another run's, or its own at its last checkpoint."""

import hashlib
import sys
from collections.abc import Mapping
from pathlib import Path

import torch

from bpnn_lit.domains.example import Example
from bpnn_lit.errors import ConfigError
from bpnn_lit.nn import Architecture, Model, build_model
from bpnn_lit.nn.registry import build_for
from bpnn_lit.training.evaluation import untrained_scores
from bpnn_lit.training.progress import Progress
from bpnn_lit.training.settings import Settings


def fresh_start(
    architecture: Architecture, source: Model | None, settings: Settings, splits: Mapping[str, list[Example]]
) -> tuple[Model, Progress]:
    graphs = [example.graph for examples in splits.values() for example in examples]
    torch.default_generator.manual_seed(settings.seed)
    model = build_for(architecture, graphs, settings.kernels)
    if source is not None:
        _copy_weights(source, model, settings.init_from)
    progress = Progress(
        model.architecture.to_dict(), _digest(splits), settings.keep, callbacks=settings.callbacks
    )
    progress.initial = untrained_scores(model, splits, settings.batch.max_edges)
    progress.record({"epoch": 0, "val_rmse": progress.initial["initial_val_rmse"]}, model)
    return model, progress


def resumed_start(
    checkpoint: Path, settings: Settings, splits: Mapping[str, list[Example]]
) -> tuple[Model, Progress]:
    """Lightning restores the weights and the optimiser when it starts to fit."""
    progress = Progress.from_checkpoint(checkpoint)
    if progress.epochs > settings.trainer.max_epochs:
        raise ConfigError(
            f"trainer.max_epochs={settings.trainer.max_epochs}: the run has already done {progress.epochs}"
        )
    # Without the callback that stopped it, or with other settings for it, the run may go on.
    progress.stopped_early &= progress.callbacks == settings.callbacks
    progress.callbacks = settings.callbacks
    if progress.data_digest != _digest(splits):
        print(
            "bpnn: the data has changed since the checkpoint; training goes on with the new", file=sys.stderr
        )
        progress.data_digest = _digest(splits)
    return build_model(Architecture.from_dict(progress.architecture), kernels=settings.kernels), progress


def _copy_weights(source: Model, target: Model, path: str | None) -> None:
    try:
        target.load_state_dict(source.state_dict())
    except RuntimeError:
        theirs, ours = source.architecture.to_dict(), target.architecture.to_dict()
        differences = [
            f"{key}={theirs[key]} there and {ours[key]} here" for key in ours if ours[key] != theirs[key]
        ]
        raise ConfigError(
            f"init_from={path}: its weights do not fit this model: {', '.join(differences)}"
        ) from None


def _digest(splits: Mapping[str, list[Example]]) -> str:
    digest = hashlib.sha256()
    for split in ("train", "val"):
        for example in splits.get(split, ()):
            digest.update(f"{split} {example.graph.digest()} {example.ln_z:.9g}\n".encode())
    return digest.hexdigest()
