"""The type and range of every setting that training reads. The defaults are in conf/."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from bpnn_lit.errors import ConfigError

SWITCHES = ("head", "invariance", "double_counting")  # Part of the architecture, but set at the top level.

Count = Annotated[int, Field(ge=1)]
Whole = Annotated[int, Field(ge=0)]
Positive = Annotated[float, Field(gt=0)]
NotNegative = Annotated[float, Field(ge=0)]


class Section(BaseModel):
    model_config = ConfigDict(strict=True, extra="forbid", frozen=True, allow_inf_nan=False)


class OptimizerSettings(Section):
    lr: Positive
    weight_decay: NotNegative
    schedule: Literal["cosine", "step", "constant"]
    warmup_epochs: NotNegative
    step_epochs: Count
    step_factor: Positive


class LossSettings(Section):
    loss: Literal["huber", "mse"]
    huber_delta: Positive
    common_error_weight: Annotated[float, Field(gt=0, le=1)]
    convergence_weight: NotNegative


class ScoringBatchSettings(Section):
    max_edges: Count


class BatchSettings(ScoringBatchSettings):
    size: Count


class ComparisonSettings(Section):
    graphs: Whole
    timeout: Positive


class TrainerSettings(Section):
    """Any further key goes to Lightning's Trainer as it is."""

    model_config = ConfigDict(extra="allow")

    max_epochs: Whole
    check_val_every_n_epoch: Count
    gradient_clip_val: NotNegative | None


class StrategySettings(Section):
    accelerator: Literal["auto", "cpu", "gpu"]
    devices: Annotated[int, Field(ge=1)] | Literal["auto"]
    distributed: bool


class LoggerSettings(Section):
    kind: Literal["wandb", "csv"]
    mode: Literal["disabled", "offline", "online"] = "offline"
    project: str | None = None
    entity: str | None = None
    group: str | None = None
    name: str | None = None
    tags: list[Annotated[str, Field(min_length=1, max_length=64)]] = Field(
        default_factory=list
    )  # W&B's limits.
    log_model: bool = False


class ScoringSettings(Section):
    """Keys that a user adds at the top level, to label runs with, are kept in the config and ignored."""

    model_config = ConfigDict(extra="ignore")

    seed: Annotated[int, Field(ge=0, lt=2**32)]
    kernels: Literal["auto", "compiled", "torch"]
    threads: Count
    plots: bool
    domain: dict[str, Any]
    baselines: dict[str, dict[str, Any]]


class EvalSettings(ScoringSettings):
    run: str
    simplify: Literal["none", "exact"] | None
    batch: ScoringBatchSettings


class Settings(LossSettings, ScoringSettings):
    model_config = ConfigDict(extra="ignore")

    objective: Literal["ln_z", "proposal", "selector"]
    simplify: Literal["none", "exact"]
    init_from: str | None
    tuning_steps: Whole = 0  # Only a specialist has these two keys.
    steer: bool = False
    keep: Literal["best", "last"]
    checkpoint_seconds: NotNegative
    compare_default: ComparisonSettings
    optimizer: OptimizerSettings
    batch: BatchSettings
    trainer: TrainerSettings
    strategy: StrategySettings
    model: dict[str, Any]
    head: str | dict[str, Any]
    invariance: str
    double_counting: str
    callbacks: dict[str, dict[str, Any]]
    parts: dict[str, dict[str, Any]]
    studies: dict[str, dict[str, Any]]

    @property
    def architecture(self) -> dict[str, Any]:
        return self.model | self.model_dump(include=set(SWITCHES))


AnySection = TypeVar("AnySection", bound=Section)


def checked(section: type[AnySection], values: Mapping[str, Any], prefix: str = "") -> AnySection:
    """Raises ConfigError with each bad key, written as it would be on the command line."""
    try:
        return section.model_validate(values)
    except ValidationError as error:
        faults: dict[str, str] = {}
        for fault in error.errors():
            key = prefix + ".".join(map(str, fault["loc"][:2]))
            given = "" if fault["type"] == "missing" else f"={fault['input']!r}"
            reason = "there is no such setting" if fault["type"] == "extra_forbidden" else fault["msg"]
            faults.setdefault(key, f"{key}{given}: {reason.replace('Input should', 'should')}")
        raise ConfigError("; ".join(faults.values())) from None
