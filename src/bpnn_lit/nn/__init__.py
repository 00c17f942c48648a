"""The models: plain torch modules from a `Batch` to ln Z.

Names are imported on first use, so that a module here which needs no torch loads without it.
"""

from typing import TYPE_CHECKING

from bpnn_lit.lazy import lazy_names

if TYPE_CHECKING:
    from bpnn_lit.nn.architecture import Architecture
    from bpnn_lit.nn.model import Inference, Model
    from bpnn_lit.nn.presets import build
    from bpnn_lit.nn.registry import belief_propagation, build_model
    from bpnn_lit.nn.storage import SavedModel, load_model, save_model
    from bpnn_lit.nn.trace import Sweep
    from bpnn_lit.nn.view import GraphView, Messages

__all__ = [
    "Architecture",
    "GraphView",
    "Inference",
    "Messages",
    "Model",
    "SavedModel",
    "Sweep",
    "belief_propagation",
    "build",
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
        "GraphView": "view",
        "Messages": "view",
        "Sweep": "trace",
        "belief_propagation": "registry",
        "build": "presets",
        "build_model": "registry",
        "load_model": "storage",
        "save_model": "storage",
    },
)
