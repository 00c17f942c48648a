import threading

import pytest

from bpnn_lit.estimation import threads
from bpnn_lit.estimation.threads import spread


@pytest.mark.parametrize("count", [1, 2, 5])
@pytest.mark.parametrize("size", [0, 1, 300])
def test_each_item_is_done_once_and_the_results_keep_their_order(count, size):
    seen = []
    assert spread(count, lambda item: seen.append(item) or -item, iter(range(size))) == [
        -item for item in range(size)
    ]
    assert sorted(seen) == list(range(size))


@pytest.mark.parametrize(("brief", "order"), [(1e9, [4, 3, 2, 1]), (-1.0, [4, 1, 2, 3])])
def test_one_thread_takes_small_items_for_as_long_as_they_are_brief(monkeypatch, brief, order):
    monkeypatch.setattr(threads, "_BRIEF", brief)
    begun, finished, seen = threading.Event(), threading.Event(), []

    def work(item):
        if item == 0:
            begun.set()
            assert finished.wait(60)
            return
        assert begun.wait(60)
        seen.append(item)
        if len(seen) == 4:
            finished.set()

    spread(2, work, range(5))
    assert seen == order


def test_the_earliest_items_error_is_raised_even_if_a_later_one_failed_sooner():
    failed = threading.Event()

    def work(item):
        if item == 0:
            assert failed.wait(60)
        if item == 1:  # The other thread has come down from item 2, or gone back up to here.
            failed.set()
        raise ValueError(f"item {item}")

    with pytest.raises(ValueError, match="item 0"):
        spread(2, work, range(3))
