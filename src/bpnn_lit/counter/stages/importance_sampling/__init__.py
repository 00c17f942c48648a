"""Adaptive sequential importance sampling (Knuth, 1975; Cheng and Druzdzel, 2000) inside a SAT solver."""

from bpnn_lit.counter.stages.importance_sampling.stages import (
    ImportanceSampling,
    LearnedImportanceSampling,
    SampleSearch,
)

__all__ = ["ImportanceSampling", "LearnedImportanceSampling", "SampleSearch"]
