"""The models: plain torch modules from a `Batch` to ln Z.

Names are imported on first use, so that a module here which needs no torch loads without it.
"""

from typing import TYPE_CHECKING

from bpnn_lit.lazy import lazy_names

if TYPE_CHECKING:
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

__getattr__, __dir__ = lazy_names(
    __name__,
    {
        "Architecture": "architecture",
        "Inference": "model",
        "Model": "model",
        "SavedModel": "storage",
        "belief_propagation": "registry",
        "build_model": "registry",
        "load_model": "storage",
        "save_model": "storage",
    },
)
