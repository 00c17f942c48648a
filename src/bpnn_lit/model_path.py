"""Where a run keeps its model. This is apart from `nn`, so that finding the file does not import torch."""

import os
from pathlib import Path

MODEL_FILE = "model.safetensors"


def model_file(path: str | os.PathLike[str]) -> Path:
    """The model in a run folder, or `path` itself if it is not a folder."""
    return Path(path, MODEL_FILE) if Path(path).is_dir() else Path(path)
