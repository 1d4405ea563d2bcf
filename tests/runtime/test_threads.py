import threading

import pytest

from napari_mixgraph.runtime._threads import run_all, run_together, silent, thread_limit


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


def test_tasks_run_together_on_no_more_threads_than_the_limit():
    both = threading.Barrier(2, timeout=10)

    def task(progress):
        both.wait()
        return set(run_all(lambda _: threading.current_thread(), range(50), progress))

    reports = []
    with thread_limit(2):
        first, second = run_together([task, task], reports.append)
    assert len(first | second) <= 2
    assert reports == sorted(reports)
    assert reports[-1] == 1


@pytest.mark.parametrize("culprit", ["progress", "task"])
def test_an_error_stops_every_task(culprit):
    def endless(progress):
        for _ in range(10_000):
            progress(0)
            threading.Event().wait(0.001)
        finished.append(True)

    def fail(_):
        raise KeyError

    finished = []
    tasks, progress = ([endless, fail], silent) if culprit == "task" else ([endless] * 2, fail)
    with thread_limit(2), pytest.raises(KeyError):
        run_together(tasks, progress)
    assert not finished
