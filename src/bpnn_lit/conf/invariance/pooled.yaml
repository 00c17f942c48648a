# @package _global_
invariance: pooled
