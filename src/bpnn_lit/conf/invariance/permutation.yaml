# @package _global_
invariance: permutation
