"""Weighted mini-bucket elimination for an upper bound, and a stochastic beam search that it guides."""

from bpnn_lit.counter.stages.mini_buckets.stage import MiniBuckets

__all__ = ["MiniBuckets"]
