# @package _global_
double_counting: allow
