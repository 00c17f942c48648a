"""Earlier spellings of the config, in today's terms: on command lines, in presets and in run folders."""

import copy
import re
from collections.abc import Iterable, Mapping
from typing import Any

_PARTS = ("proposal", "fusion")  # These were studies.
_LISTED = "listed_as_study"  # Set by their files in conf/studies/.
_ADDED_SINCE_FORMAT_1 = {
    "objective": "ln_z",
    "callbacks": {},
    "compare_default": {"graphs": 0, "timeout": 0.5},
}
_KEY_OF_A_PART = re.compile(rf"^([+~]*)studies(?=\.({'|'.join(_PARTS)})(\.|=|$))")


def upgraded_overrides(words: Iterable[str]) -> list[str]:
    return [_KEY_OF_A_PART.sub(r"\1parts", word) for word in words]


def upgraded_config(config: Mapping[str, Any]) -> dict[str, Any]:
    """A config that is up to date comes back as it is."""
    parts, studies = config.get("parts", {}), config.get("studies")
    if not (isinstance(parts, dict) and isinstance(studies, dict)):
        return dict(config)  # Checking the settings will say what is wrong.
    moved = {name: dict(keys) for name, keys in studies.items() if name in _PARTS and isinstance(keys, dict)}
    # A list of studies that names a part replaces an experiment's choice of these parts.
    if listed := [name for name, keys in moved.items() if keys.pop(_LISTED, False)]:
        others = {name: keys for name, keys in parts.items() if name not in _PARTS}
        parts = {name: parts[name] for name in listed if name in parts} | others
    return {
        **config,
        **{key: config.get(key, copy.deepcopy(value)) for key, value in _ADDED_SINCE_FORMAT_1.items()},
        "parts": parts | {name: parts.get(name, {}) | keys for name, keys in moved.items() if keys},
        "studies": {name: keys for name, keys in studies.items() if name not in moved},
    }
