"""Variable elimination as the contraction of a tensor network, two tables at a time.

`tree` says in which order, `pairwise` does one step, and `passes` goes up the tree and down again.
"""
