"""Exact counts of the small components that a partial assignment leaves of a formula.

`finding.py` cuts one out of a solver's formula, and `counting.py` counts it on the sets of `bitsets.py`.
"""
