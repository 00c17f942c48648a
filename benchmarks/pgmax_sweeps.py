"""Times PGMax's sum-product sweeps. It runs in PGMax's own environment, so it imports nothing of ours."""

import sys
import time

import jax
import numpy as np
from pgmax import fgraph, fgroup, infer, vgroup


def main(problem_path: str, answer_path: str, sweeps: str, repeats: str) -> None:
    problem = np.load(problem_path)
    spins = vgroup.NDVarArray(num_states=2, shape=(len(problem["ln_unary"]),))
    graph = fgraph.FactorGraph(variable_groups=spins)
    scopes = [[spins[a], spins[b]] for a, b in problem["pairs"].tolist()]
    graph.add_factors(
        fgroup.PairwiseFactorGroup(variables_for_factors=scopes, log_potential_matrix=problem["ln_pairs"])
    )
    bp = infer.build_inferer(graph.bp_state, backend="bp")
    start = bp.init(evidence_updates={spins: problem["ln_unary"]})
    run = jax.jit(lambda arrays: bp.run(arrays, num_iters=int(sweeps), damping=0.5, temperature=1.0))

    seconds = []
    for _ in range(int(repeats) + 1):
        started = time.perf_counter()
        final = jax.block_until_ready(run(start))
        seconds.append(time.perf_counter() - started)
    np.savez(answer_path, seconds=seconds[1:], marginals=infer.get_marginals(bp.get_beliefs(final))[spins])


if __name__ == "__main__":
    main(*sys.argv[1:])
