"""From Hydra's config to the plain dictionary that a run stores, and back again for `resume`."""

import json
import re
import shlex
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, cast

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException, OverrideParseException
from hydra.experimental.callback import Callback
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from bpnn_lit.atomic import write_atomically
from bpnn_lit.errors import ConfigError
from bpnn_lit.text import safe_terminal
from bpnn_lit.training import folder as files
from bpnn_lit.training.settings import SWITCHES
from bpnn_lit.training.upgrades import upgraded_config

_SWEPT = ".swept.json"
_WRITTEN_BY_HYDRA = ("multirun.yaml", "optimization_results.yaml")  # Which would write through a link.

# These say where and for how long a run goes on, not what it computes in an epoch.
_FREE_ON_RESUME = (
    "trainer.max_epochs",
    "trainer.max_time",
    "domain.root",
    "strategy",
    "logger",
    "threads",
    "kernels",
    "checkpoint_seconds",
    "plots",
    "callbacks",
    "compare_default",
    "tuning_steps",
    "parts",
    "baselines",
    "studies",
)


def plain_config(cfg: DictConfig, choices: Mapping[str, Any], overrides: Sequence[str]) -> dict[str, Any]:
    """`cfg` resolved, with the option that was chosen from each group, and the command line's overrides."""
    keys = [str(key) for key in cfg if key != "hydra"]
    try:
        config: Any = OmegaConf.to_container(
            OmegaConf.masked_copy(cfg, keys), resolve=True, throw_on_missing=True
        )
    except OmegaConfBaseException as error:
        raise ConfigError(f"{error.full_key}: {str(error).splitlines()[0]}") from None
    config["choices"] = {group: choices.get(group) for group in ("domain", "model", "experiment")}
    config["overrides"] = list(overrides)
    return upgraded_config(config)


def refusal(error: HydraException) -> ConfigError:
    """Hydra's message on one line, without its search path and its links."""
    text = " ".join(re.split(r"Config search path|See https://", str(error))[0].split())
    if isinstance(error, OverrideParseException):
        text = f"cannot read {error.override}: {text}. A value with special characters needs quotes"
    if isinstance(error.__cause__, OmegaConfBaseException):
        text += f" ({str(error.__cause__).splitlines()[0]})"
    if extra := re.search(r"Could not find 'hydra/\w+/(optuna|joblib|submitit)", text):
        text += f". It comes with an extra: pip install '.[{extra[1]}]'"
    return ConfigError(text)


def flatten(config: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested settings under their dotted names."""
    flat = {}
    for key, value in config.items():
        flat.update(
            flatten(value, f"{prefix}{key}.") if isinstance(value, dict) else {f"{prefix}{key}": value}
        )
    return flat


def as_typed(overrides: Any) -> list[str]:
    """Hydra's list of overrides. Merely iterating over it would resolve any `${...}` in them."""
    return cast(list[str], OmegaConf.to_container(overrides, resolve=False))


def keys_of(overrides: Sequence[str]) -> list[str]:
    return [override.partition("=")[0].lstrip("+~") for override in overrides]


def resumed_config(given: Mapping[str, Any]) -> dict[str, Any]:
    """The config of the run that `given` asks to resume, with what the command line may change changed."""
    source = Path(str(given["resume"]))
    if not (source / files.CONFIG).is_file():
        raise ConfigError(f"resume={source}: that is not a run folder, as it has no {files.CONFIG}")
    config = upgraded_config(files.read_config(source))
    if "trainer" not in config and "run" in config:
        raise ConfigError(
            f"resume={source}: that run only scored a model, so it has no training to go on with"
        )
    typed = keys_of(given["overrides"])
    if "studies" in typed and given["parts"]:  # The list of studies named some parts.
        typed.append("parts")
    for key in typed:
        if key == "resume" or key.split(".")[0].split("/")[0] == "hydra":
            continue
        path = ["choices", key] if key in given["choices"] else key.replace("/", ".").split(".")
        old, new = _look_up(config, path), _look_up(given, path)
        if any(key == free or key.startswith(f"{free}.") for free in _FREE_ON_RESUME):
            section = config
            for part in path[:-1]:
                section = section.setdefault(part, {})
            section[path[-1]] = new
        elif old != new:
            raise ConfigError(
                f"{key}={new}: the run in {source} has {key}={old}, and resuming cannot change that. "
                f"To start a new run from its weights, use init_from={source}"
            )
    return config | {"resume": str(source)}


def inheriting_config(
    config: dict[str, Any], architecture: Mapping[str, Any], simplify: str
) -> dict[str, Any]:
    """`config` with the settings of the model that it starts from, except where the command line set them."""
    typed = {"model.name" if key == "model" else key for key in keys_of(config["overrides"])}
    config = config | {"model": dict(config["model"])}
    for key, value in {**architecture, "simplify": simplify}.items():
        section, name = (config, key) if key in (*SWITCHES, "simplify") else (config["model"], f"model.{key}")
        if name not in typed:
            section[key] = value
    if "model.name" not in typed:
        config["choices"] = config["choices"] | {"model": architecture["name"]}
    return config


def _look_up(config: Any, path: Sequence[str]) -> Any:
    for part in path:
        config = config.get(part) if isinstance(config, dict) else None
    return config


class SweepHooks(Callback):
    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        """A job is told only its own settings. This notes which of them vary, for `job_name`."""
        preset = config.hydra.sweeper.get("params") or {}
        overrides = [
            *(f"{key}={values}" for key, values in preset.items()),
            *as_typed(config.hydra.overrides.task),
        ]
        varies = {
            override.key_or_group: override.is_sweep_override()
            for override in OverridesParser.create().parse_overrides(overrides)
        }
        swept = [key for key in varies if varies[key]]
        write_atomically(Path(config.hydra.sweep.dir, _SWEPT), json.dumps(swept))
        for name in _WRITTEN_BY_HYDRA:
            if (path := Path(config.hydra.sweep.dir, name)).is_symlink():
                path.unlink()

    def on_multirun_end(self, config: DictConfig, **kwargs: Any) -> None:
        print(safe_terminal(f"Compare the runs: bpnn report {shlex.quote(str(config.hydra.sweep.dir))}"))


def job_name(sweep: Path, overrides: Sequence[str]) -> str:
    """Those of a job's overrides that differ within its sweep."""
    swept = json.loads((sweep / _SWEPT).read_text()) if (sweep / _SWEPT).is_file() else []
    return ",".join(text for text, key in zip(overrides, keys_of(overrides), strict=True) if key in swept)
