import gc
import threading
import time
import weakref

import numpy as np
import pytest

from napari_mixgraph.runtime import run_all, run_tasks, thread_limit


class Crowd:
    """Counts the threads that are inside it at once."""

    def __init__(self):
        self.inside, self.most = [], 0

    def __call__(self, *_):
        self.inside.append(None)
        self.most = max(self.most, len(self.inside))
        time.sleep(0.002)
        self.inside.pop()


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


def test_loops_nest_to_any_depth():
    def count(depth):
        return sum(run_all(count, [depth - 1] * 3)) if depth else 1

    with thread_limit(8):
        assert count(6) == 3**6


def test_spare_threads_share_the_jobs_of_the_tasks_that_run():
    tasks, meeting = [], threading.Barrier(6, timeout=10)

    def task(item, progress):
        tasks.append(item)
        assert len(tasks) <= 2
        list(run_all(lambda _: meeting.wait(), range(3)))
        tasks.remove(item)

    with thread_limit(6):
        run_tasks(task, range(2), at_once=2)


@pytest.mark.parametrize(("threads", "at_once", "most"), [(4, 2, 2), (3, None, 3), (1, 5, 1)])
def test_no_more_tasks_run_at_once_than_is_allowed(threads, at_once, most):
    crowd = Crowd()
    with thread_limit(threads):
        run_tasks(crowd, range(40), at_once=at_once)
    assert crowd.most == most


def test_nested_loops_keep_to_the_number_of_threads():
    crowd = Crowd()
    with thread_limit(3):
        run_tasks(lambda *_: list(run_all(crowd, range(10))), range(7))
    assert crowd.most == 3


def test_the_progress_of_tasks_rises_and_is_heard_in_the_calling_thread():
    heard = []

    def task(item, progress):
        for step in range(5):
            time.sleep(0.001)
            progress(step / 5)

    with thread_limit(4):
        run_tasks(task, range(8), lambda done: heard.append((done, threading.get_ident())))
    shares, threads = zip(*heard, strict=True)
    assert set(threads) == {threading.get_ident()}
    assert list(shares) == sorted(shares)
    assert 0.5 < shares[-1] <= 1


@pytest.mark.parametrize("failing", [0, 1, "progress"])
def test_a_failure_stops_every_task_half_way_and_is_what_the_caller_sees(failing):
    meeting, running = threading.Barrier(3, timeout=10), []

    def progress(done):
        if failing == "progress":
            raise ZeroDivisionError

    def task(item, report):
        running.append(item)
        try:
            meeting.wait()
            report(0)
            if item == failing:
                raise ZeroDivisionError
            list(run_all(time.sleep, [0.001] * 10**6))
        finally:
            running.remove(item)

    with thread_limit(3), pytest.raises(ZeroDivisionError):
        run_tasks(task, range(3), progress)
    assert not running


def test_a_finished_loop_frees_its_arrays_without_the_garbage_collector():
    array = np.zeros(9)
    alive = weakref.ref(array)
    gc.disable()
    try:
        with thread_limit(3):
            list(run_all(array.__getitem__, range(9)))
        del array
        assert alive() is None
    finally:
        gc.enable()
