"""Weighted mini-buckets for an upper bound, and a stochastic beam search that mini-buckets guide."""

from bpnn_lit.counter.stages.mini_buckets.stage import MiniBuckets

__all__ = ["MiniBuckets"]
