"""Models ready to answer. Torch is imported only when a network has to run."""

from __future__ import annotations

import functools
import os
import threading
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bpnn_lit.counter.features import FEATURES
from bpnn_lit.counter.tuning import Tuning
from bpnn_lit.errors import ConfigError, FormatError
from bpnn_lit.model_file import model_file, read_extras
from bpnn_lit.nn.calibration import Calibration
from bpnn_lit.nn.fusion import Fusion
from bpnn_lit.nn.guide import GuideNetwork
from bpnn_lit.nn.proposal import ProposalNetwork
from bpnn_lit.nn.selector import Selector
from bpnn_lit.shipped import NAMES, shipped_path

if TYPE_CHECKING:
    from bpnn_lit.nn import Model, SavedModel

_LOADING = threading.Lock()  # Building a model borrows torch's global random state.


class Trained:
    """A network, the `simplify` setting that it was trained with, and what was fitted after training."""

    def __init__(self, load: Callable[[], Model], simplify: str, extras: Mapping[str, Any]) -> None:
        self._load, self.simplify = load, simplify
        self.calibration, self.fusion = Calibration.from_extras(extras), Fusion.from_extras(extras)
        self.proposal = ProposalNetwork.from_extras(extras)
        self.guide = GuideNetwork.from_extras(extras)
        self.selector = Selector.from_extras(extras, FEATURES)
        self.tuning = Tuning.from_extras(extras)

    @functools.cached_property
    def network(self) -> Model:
        return self._load()


@functools.cache
def shipped(name: str) -> Trained:
    try:
        extras = read_extras(shipped_path(name))
    except FormatError as error:
        raise FormatError(f"the shipped model {name!r} is damaged; reinstall bpnn-lit ({error})") from error
    return Trained(lambda: _load(shipped_path(name)).model, "exact", extras)


@functools.cache
def plain_bp(max_sweeps: int = 200) -> Model:
    from bpnn_lit.nn import belief_propagation

    return belief_propagation(max_sweeps)


def open_model(model: Any) -> Trained:
    """From a file, a run folder, a shipped model's name or a `SavedModel`. A file is reread if it changes."""
    if isinstance(model, str | os.PathLike):
        path = Path(model)
        if model in NAMES and not path.exists():
            return shipped(str(model))
        file = model_file(path)
        status = file.stat() if file.is_file() else None
        return _opened(file, status and (status.st_dev, status.st_ino, status.st_mtime_ns, status.st_size))
    from bpnn_lit.nn import SavedModel

    if not isinstance(model, SavedModel):
        raise ConfigError(f"model must be a path or the result of load_model, not a {type(model).__name__}")
    return Trained(lambda: model.model, model.simplify, model.extras)


@functools.lru_cache(maxsize=8)
def _opened(file: Path, version: object) -> Trained:
    saved = _load(file)
    try:
        return open_model(saved)
    except FormatError as error:
        raise FormatError(f"{file}: {error}") from None


def _load(file: Path) -> SavedModel:
    from bpnn_lit.nn import load_model

    with _LOADING:
        return load_model(file)
