"""Gate circuits with parity constraints on their outputs, after the ISCAS'89 counting benchmarks."""

import numpy as np

from bpnn_lit import limits
from bpnn_lit.domains.settings import check_number, check_whole
from bpnn_lit.graph.factor_graph import FactorGraph

_FAN_INS = (1, 2, 2, 2, 2, 2, 3, 3)


def circuit(
    rng: np.random.Generator,
    inputs: int = 24,
    gates: int = 200,
    xors: int = 5,
    xor_width: int = 4,
    xor_gates: float = 0.0,
) -> FactorGraph:
    """A random circuit in the Tseitin encoding, so that it counts input patterns. Always satisfiable.

    Gates are NOT, AND, OR, NAND and NOR, and with probability `xor_gates` XOR, as in bit-blasted
    arithmetic. Each of `xors` constraints fixes the parity of `xor_width` outputs.
    """
    check_whole("inputs", inputs, least=3)
    check_whole("gates", gates)
    check_whole("xors", xors, least=0)
    check_whole("xor_width", xor_width, most=gates)
    check_number("xor_gates", xor_gates, most=1)
    limits.check("literals", inputs + 12 * (gates + xors * xor_width))
    # One evaluation of the circuit, indexed by variable, supplies parities that can be met.
    world = [False, *(rng.random(inputs) < 0.5).tolist()]
    clauses: list[list[int]] = []

    def add_xor(left: int, right: int) -> int:
        out = len(world)
        world.append(world[left] != world[right])
        clauses.extend([[-out, left, right], [-out, -left, -right], [out, -left, right], [out, left, -right]])
        return out

    def add_and(literals: list[int], sign: int) -> None:
        out = sign * len(world)
        world.append(all(world[abs(literal)] == (literal > 0) for literal in literals) == (sign > 0))
        clauses.extend([[-out, literal] for literal in literals])
        clauses.append([out, *(-literal for literal in literals)])

    unread = set(range(1, inputs + gates + 1))
    for _ in range(gates):
        is_xor = rng.random() < xor_gates
        sources = _sources(rng, len(world) - 1, 2 if is_xor else _FAN_INS[rng.integers(len(_FAN_INS))])
        unread.difference_update(sources)
        if is_xor:
            add_xor(*sources)
        elif len(sources) == 1:
            add_and(sources, -1)
        else:
            polarity, sign = (2 * rng.integers(2, size=2) - 1).tolist()
            add_and([polarity * source for source in sources], sign)

    last_gates = range(inputs + gates - xor_width + 1, inputs + gates + 1)
    outputs = np.array(sorted({gate for gate in unread if gate > inputs}.union(last_gates)))
    for _ in range(xors):
        parity, *others = rng.choice(outputs, xor_width, replace=False).tolist()
        for other in others:
            parity = add_xor(parity, other)
        clauses.append([parity if world[parity] else -parity])
    return FactorGraph.from_clauses(clauses, len(world) - 1)


def _sources(rng: np.random.Generator, signals: int, fan_in: int) -> list[int]:
    """Distinct earlier signals. Real circuits mix local wiring with a few signals that reach everywhere."""
    chosen: set[int] = set()
    while len(chosen) < fan_in:
        distance = int(signals ** rng.random())
        chosen.add(signals + 1 - distance if rng.random() < 0.4 else distance)
    return sorted(chosen)
