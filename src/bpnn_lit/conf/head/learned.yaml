# @package _global_
head: learned
