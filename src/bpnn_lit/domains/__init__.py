"""Datasets: generators, exact labels and the DataModules built on them."""
