"""Solvers that learn nothing: exact ones for labels, approximate ones for comparison."""
