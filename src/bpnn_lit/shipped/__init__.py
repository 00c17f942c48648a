"""The models that come with the package. docs/model-card.md describes them."""

from pathlib import Path

NAMES = ("cnf", "tables")


def shipped_path(name: str) -> Path:
    return Path(__file__).with_name(f"{name}.safetensors")
