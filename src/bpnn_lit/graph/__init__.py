"""Factor graphs, their batches and their exact simplification."""
