"""A clause-learning SAT solver whose decisions a stage can make itself, which outside solvers do not allow.

It is the usual design (Marques-Silva and Sakallah, 1999; Eén and Sörensson, 2003), in compiled parts.
"""
