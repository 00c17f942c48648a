# @package _global_
simplify: none
