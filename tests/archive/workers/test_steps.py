"""The loop that hands out steps, with an executor whose calls have ended at once."""

from concurrent.futures import Future
from types import SimpleNamespace

import pytest

from vinci_jax.archive.nights.storing import REDUCE
from vinci_jax.archive.nights.work import NightTask, Outcome
from vinci_jax.archive.workers.process import Role
from vinci_jax.archive.workers.steps import Slot, run_steps
from vinci_jax.store.recipe import Recipe


def test_finished_nights_are_given_before_an_error(tmp_path):
    def submit(_, step):
        future = Future()
        if step.task.night == "b":
            future.set_exception(OSError("the disk is full"))
        else:
            future.set_result(Outcome(step.task.night, None))
        return future

    tasks = [
        NightTask(night=night, work=REDUCE, inputs=[], staging=tmp_path, recipe=Recipe())
        for night in "abc"
    ]
    slot = Slot(SimpleNamespace(submit=submit), Role.CPU, 3, None, KeyError)
    outcomes = run_steps(tasks, [slot], tuple)
    assert [next(outcomes).night for _ in range(2)] == ["a", "c"]
    with pytest.raises(OSError, match="full"):
        next(outcomes)
