import numpy as np

from bpnn_lit.solvers.tensors.arena import Arena

ENTRIES = 2**15


def address(array):
    return array.ctypes.data


def test_a_place_is_used_again_only_when_its_array_and_every_view_of_it_are_gone():
    arena = Arena(4 * ENTRIES)
    first = arena.empty(ENTRIES)
    place, view = address(first), first.reshape(2, -1).T[5:]
    del first
    assert not np.shares_memory(arena.empty(ENTRIES), view)
    del view
    assert address(arena.empty(ENTRIES)) == place


def test_live_arrays_keep_their_values_however_others_come_and_go_and_when_the_arena_is_full():
    rng, arena, live = np.random.default_rng(0), Arena(8 * ENTRIES), {}
    for mark in range(200):
        live[mark] = arena.empty(int(rng.integers(1, 3 * ENTRIES)))
        live[mark][:] = mark
        if len(live) > 6:
            del live[rng.choice(list(live))]
        assert all((array == key).all() for key, array in live.items())
