import multiprocessing
import os
from functools import partial

import pytest

from vinci_jax.base.processes import NotStartedError, Worker, in_processes
from vinci_jax.base.progress import Progress, current_progress, reporting


def square(item):
    parent, value = item
    if value == "die" and os.getpid() != parent:
        os._exit(1)
    return os.getpid(), 0 if value == "die" else value**2


def squares(values):
    return list(in_processes(square, [(os.getpid(), each) for each in values], 2))


def test_results_come_in_order_from_both_processes():
    pids, results = zip(*squares(range(20)), strict=True)
    assert (len(set(pids)), results) == (2, tuple(each**2 for each in range(20)))


def test_an_error_is_raised_here_and_a_dead_workers_items_are_done_here():
    with pytest.raises(TypeError):
        squares([None, 1, 2, 3])
    assert [each for _, each in squares(["die", 1, 2, 3])] == [0, 1, 4, 9]
    assert not multiprocessing.active_children()


def fail_once(mark):
    if not mark.exists():
        mark.touch()
        raise MemoryError


def test_a_worker_that_could_not_prepare_is_replaced(tmp_path):
    with Worker(prepare=partial(fail_once, tmp_path / "mark")) as worker:
        assert isinstance(worker.submit(abs, -2).exception(60), NotStartedError)
        assert worker.submit(abs, -2).result(60) == 2


def try_observations(count):
    for _ in range(count):
        current_progress().note_observation()


def test_each_observation_of_a_worker_reaches_the_parent_once():
    heard, progress = [], Progress()
    progress.note_observation = partial(heard.append, "tried")
    with reporting(progress), Worker(threads=2) as worker:
        futures = [worker.submit(try_observations, count) for count in (3, 4)]
        assert [future.result(60) for future in futures] == [None, None]
    assert len(heard) == 7
