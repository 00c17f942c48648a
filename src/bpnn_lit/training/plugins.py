"""Domains, parts, baselines and studies, from the `_target_` sections that name them."""

import functools
import inspect
from collections.abc import Mapping
from typing import Any

from bpnn_lit.domains.base import GraphDataModule
from bpnn_lit.errors import ConfigError
from bpnn_lit.user_code import find

# Stored configs and users' own presets still have these paths.
MOVED_TARGETS = {
    "bpnn_lit.studies.proposal.add_proposal": "bpnn_lit.training.proposal.add_proposal",
}


def bound(name: str, section: Mapping[str, Any], positional: int = 0) -> functools.partial[Any]:
    """The section's target, with the other keys bound as keyword arguments.

    Hydra's `instantiate` would resolve the values a second time, so that a file named `${...}` became an
    interpolation, and would bury the target's own error in one of its own.
    """
    options = {key: value for key, value in section.items() if key != "_target_"}
    if "_target_" not in section:
        raise ConfigError(f"{name} has no _target_")
    path = str(section["_target_"])
    target = find(name, MOVED_TARGETS.get(path, path))
    try:
        inspect.signature(target).bind(*[None] * positional, **options)
    except (ValueError, TypeError) as error:
        raise ConfigError(f"{name}: {error}") from None
    return functools.partial(target, **options)


def domain_of(section: Mapping[str, Any], simplify: str) -> GraphDataModule:
    """The DataModule that a config's `domain` describes, with its graphs loaded."""
    domain = bound("domain", section)
    if not (isinstance(domain.func, type) and issubclass(domain.func, GraphDataModule)):
        raise ConfigError(f"domain._target_={section['_target_']} is not a GraphDataModule")
    data = domain()
    data.examples()
    if simplify == "exact":
        data.simplify()
    return data
