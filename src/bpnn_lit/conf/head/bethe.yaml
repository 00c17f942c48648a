# @package _global_
head: bethe
