"""The models: plain torch modules from a `Batch` to ln Z."""

from bpnn_lit.nn.architecture import Architecture
from bpnn_lit.nn.model import Inference, Model
from bpnn_lit.nn.registry import belief_propagation, build_model
from bpnn_lit.nn.storage import SavedModel, load_model, save_model

__all__ = [
    "Architecture",
    "Inference",
    "Model",
    "SavedModel",
    "belief_propagation",
    "build_model",
    "load_model",
    "save_model",
]
