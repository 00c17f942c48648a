"""The fewest settings that tell some runs apart."""

from collections.abc import Mapping, Sequence
from typing import Any

from bpnn_lit.training.config import flatten, keys_of

# These do not change what a run computes. Seeds do, and are pooled.
_NOT_COMPARED = {
    "seed",
    "resume",
    "overrides",
    "logger",
    "threads",
    "checkpoint_seconds",
    "plots",
    "compare_default",
}
_NOT_THE_HELD_OUT_DATA = {"train_graphs", "label_workers", "label_timeout"}  # Keys of a domain.


def differing_settings(configs: Sequence[Mapping[str, Any]]) -> list[dict[str, str]]:
    """For each config, the same keys with its own values.

    Choosing a domain or a model changes a dozen settings with it. So what the user typed comes first, and
    another setting is shown only if it separates runs that would otherwise look alike.
    """
    flat = [_comparable(config) for config in configs]
    typed = [key.replace("/", ".") for config in configs for key in keys_of(config.get("overrides", ()))]
    every = [key for settings in flat for key in settings]
    shown: list[str] = []

    def distinct(keys: Sequence[str]) -> int:
        return len({tuple(settings.get(key, "") for key in keys) for settings in flat})

    for key in dict.fromkeys([*typed, "experiment", "domain", "model", *every]):
        if distinct([key]) > 1 if key in typed else distinct([*shown, key]) > distinct(shown):
            shown.append(key)
    return [{key: settings.get(key, "") for key in shown} for settings in flat]


def scored_data(config: Mapping[str, Any], metric: str) -> str:
    """Text that is equal for two runs if they measured `metric` on the same graphs."""
    domain = config.get("domain") or {"name": config.get("choices", {}).get("domain")}
    ignored = _NOT_THE_HELD_OUT_DATA | ({"shifts", "test_graphs"} if "val" in metric.split("_") else set())
    return repr(sorted(flatten({key: domain[key] for key in domain.keys() - ignored}).items()))


def _comparable(config: Mapping[str, Any]) -> dict[str, str]:
    kept = {key: value for key, value in config.items() if key not in _NOT_COMPARED}
    return {key.removeprefix("choices."): _text(value) for key, value in flatten(kept).items()}


def _text(value: Any) -> str:
    if isinstance(value, list):
        return f"[{','.join(map(_text, value))}]"
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return "" if value is None else str(value)
