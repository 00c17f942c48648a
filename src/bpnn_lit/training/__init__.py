"""Fitting a model and scoring it: settings, the LightningModule, callbacks and run folders.

The module is imported on first use, so that reading a run folder does not wait for Lightning.
"""

from typing import TYPE_CHECKING

from bpnn_lit.lazy import lazy_names

if TYPE_CHECKING:
    from bpnn_lit.training.guide_module import GuideLikelihood
    from bpnn_lit.training.module import LnZRegression
    from bpnn_lit.training.proposal_module import ProposalLikelihood

__all__ = ["GuideLikelihood", "LnZRegression", "ProposalLikelihood"]

__getattr__, __dir__ = lazy_names(
    __name__,
    {"GuideLikelihood": "guide_module", "LnZRegression": "module", "ProposalLikelihood": "proposal_module"},
)
