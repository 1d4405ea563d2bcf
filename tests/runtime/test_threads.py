import threading

import pytest

from napari_mixgraph.runtime._threads import run_all, thread_limit


def test_results_come_in_order_even_when_the_first_ends_last():
    second_done = threading.Event()

    def work(item):
        if item == 0:
            assert second_done.wait(10)
        second_done.set()
        return item

    with thread_limit(2):
        assert list(run_all(work, range(20))) == list(range(20))


def test_raising_in_progress_stops_the_work():
    started = []

    def cancel(done):
        raise KeyboardInterrupt

    with thread_limit(2), pytest.raises(KeyboardInterrupt):
        list(run_all(started.append, range(1000), cancel))
    assert 0 < len(started) < 10
