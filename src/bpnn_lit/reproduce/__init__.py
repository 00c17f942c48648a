"""`python -m bpnn_lit.reproduce`: run the plan of experiments, and write the results page from it."""
