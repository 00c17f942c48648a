"""Score a saved model on any data: `python -m bpnn_lit.eval run=RUN domain=files domain.root=FOLDER`."""

import re
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import hydra
from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig

from bpnn_lit.errors import ConfigError
from bpnn_lit.model_file import model_file
from bpnn_lit.training import folder as files
from bpnn_lit.training.config import as_typed, keys_of, plain_config
from bpnn_lit.training.job import CONF, failure_told, opened, run_command
from bpnn_lit.training.settings import EvalSettings, checked
from bpnn_lit.user_code import require_trusted

_OUR_DOMAINS = "bpnn_lit.domains."


@hydra.main(config_path=str(CONF), config_name="eval", version_base="1.3")
def job(cfg: DictConfig) -> float:
    """Returns the test RMSE."""
    about = HydraConfig.get()
    folder = Path(about.runtime.output_dir)
    with failure_told(about, folder):
        config = _config_of(cfg, about)
        with opened(config, folder, about) as tracker:
            settings = checked(EvalSettings, config)
            from bpnn_lit.evaluation_run import run  # Late, as torch takes seconds to import.

            return run(config, settings, folder, tracker)["test_rmse"]


def _config_of(cfg: DictConfig, about: Any) -> dict[str, Any]:
    config = plain_config(cfg, about.runtime.choices, as_typed(about.overrides.task))
    if config["run"] is None:
        raise ConfigError("name the model with run=: a run folder, a model file, cnf or tables")
    config["run"] = str(config["run"])
    source = model_file(config["run"]).parent
    is_run = model_file(config["run"]).name == files.MODEL and (source / files.CONFIG).is_file()
    trained = files.read_config(source) if is_run else {}
    config["seed"] = trained.get("seed", 0)
    given = config["domain"]
    if "_target_" not in given:
        config["domain"] = _changed(_domain_of(trained, config["run"]), given)
        config["choices"]["domain"] = trained.get("choices", {}).get("domain")
    if given.get("root") is not None and "split" in config["domain"]:
        # Neither the split nor the families that the model was trained with say anything of this folder.
        config["domain"]["families"] = given.get("families")
        if "domain.split" not in keys_of(config["overrides"]):
            config["domain"]["split"] = "test"
    return config


def _domain_of(trained: Mapping[str, Any], run: str) -> dict[str, Any]:
    domain = trained.get("domain")
    if not isinstance(domain, dict):
        raise ConfigError(f"run={run} is not a run folder, so it has no data of its own; add domain=")
    if not (target := str(domain.get("_target_"))).startswith(_OUR_DOMAINS):
        require_trusted(target)
    return domain


def _changed(section: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    result = dict(section)
    for key, value in changes.items():
        both_nest = isinstance(value, dict) and isinstance(section.get(key), dict)
        result[key] = _changed(section[key], value) if both_nest else value
    return result


def _as_additions(words: Sequence[str]) -> list[str]:
    """With no `domain=`, Hydra has not seen the keys that these overrides change, so they must add them."""
    if "domain" in keys_of(words):
        return list(words)
    return [re.sub(r"^(?=domain[./])", "+", word) for word in words]


def main() -> None:
    run_command(job, _as_additions(sys.argv[1:]))


if __name__ == "__main__":
    main()
