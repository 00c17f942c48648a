"""Finding the user's own classes by name, and deciding whether a stored file may name one."""

import importlib
import os
import pkgutil
import sys
from pathlib import Path
from typing import Any

from bpnn_lit.errors import BPNNError, ConfigError

ENVIRONMENT_VARIABLE = "BPNN_IMPORT"

# These are imported whether or not the user wants them, and some of their modules compile or unpickle what
# they are given.
_LIBRARIES = ("bpnn_lit", "torch", "torchmetrics", "pytorch_lightning", "lightning_fabric", "wandb")


class UntrustedCodeError(BPNNError):
    """A file names code that the user has neither imported nor named."""


def find(setting: str, target: str) -> Any:
    """What a dotted name from the user stands for. Its module is imported."""
    _import_named()
    try:
        return pkgutil.resolve_name(target)
    except (ImportError, AttributeError, ValueError) as error:
        raise ConfigError(f"{setting}: cannot find {target}: {error}") from None


def require_trusted(target: str) -> None:
    """Refuse a name from a file, unless it is a class in a module that the user has imported or named."""
    _import_named()
    module, _, name = target.rpartition(":" if ":" in target else ".")
    if module not in sys.modules:
        raise UntrustedCodeError(
            f"this needs the class {target!r}, and a file cannot have code imported. If you trust "
            f"{module!r}, import it first, or name it or its file in the environment variable "
            f"{ENVIRONMENT_VARIABLE}"
        )
    found = vars(sys.modules[module]).get(name)  # Not getattr, which may import more.
    if not isinstance(found, type) or found.__module__.partition(".")[0] in _LIBRARIES:
        raise UntrustedCodeError(f"{target!r} is not a class of your own, so a file cannot name it")


def _import_named() -> None:
    """Import each module or Python file in the comma-separated environment variable."""
    for entry in filter(None, map(str.strip, os.environ.get(ENVIRONMENT_VARIABLE, "").split(","))):
        module = entry
        if entry.endswith(".py"):
            file = Path(entry).resolve()
            if not file.is_file():
                raise ConfigError(f"{ENVIRONMENT_VARIABLE}: there is no file {entry}")
            module = file.stem
            if str(file.parent) not in sys.path:
                sys.path.append(str(file.parent))
        try:
            importlib.import_module(module)
        except ImportError as error:
            raise ConfigError(f"{ENVIRONMENT_VARIABLE}: cannot import {entry}: {error}") from None
