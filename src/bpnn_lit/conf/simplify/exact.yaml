# @package _global_
simplify: exact
