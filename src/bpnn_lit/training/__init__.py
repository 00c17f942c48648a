"""Fitting a model and scoring it: settings, the LightningModule, callbacks and run folders.

The module is imported on first use, so that reading a run folder does not wait for Lightning.
"""

from typing import TYPE_CHECKING

from bpnn_lit.lazy import lazy_names

if TYPE_CHECKING:
    from bpnn_lit.training.module import LnZRegression

__all__ = ["LnZRegression"]

__getattr__, __dir__ = lazy_names(__name__, {"LnZRegression": "module"})
