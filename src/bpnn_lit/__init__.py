"""Belief Propagation Neural Networks."""
