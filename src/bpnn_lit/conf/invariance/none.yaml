# @package _global_
invariance: none
