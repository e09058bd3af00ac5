"""However a night is cut into pieces, it gives what it gives whole."""

from itertools import pairwise

import numpy as np
import pytest

from tests.raw.night.test_grouping import star
from tests.raw.writer import Style, write
from vinci_jax import Config, reduce_observations
from vinci_jax.archive.nights import work
from vinci_jax.archive.nights.storing import REDUCE
from vinci_jax.archive.nights.work import NightTask, Outcome
from vinci_jax.archive.workers.process import Role
from vinci_jax.archive.workers.steps import ATTEMPTS, KILLER, Steps
from vinci_jax.packed.night import PackedNight
from vinci_jax.raw.layout import Layout
from vinci_jax.raw.night import reading
from vinci_jax.raw.night.reading import read_night, survey
from vinci_jax.reduction.reduce import concluded
from vinci_jax.store.recipe import Recipe

RECIPE = Recipe(backend="numpy")


@pytest.fixture(scope="module", params=[Style(), Style(named=False, labelled=False)])
def files(request, tmp_path_factory):
    """Whole sequences, a batch that shares its calibration, one that borrows, and a bad file."""
    folder, style = tmp_path_factory.mktemp("night"), request.param
    write(folder, star(1, 0), style)
    write(folder, star(2, 6), style, ["on"])
    write(folder, star(3, 15, "other"), style, ["beam_a", "beam_b", "on"])
    write(folder, star(4, 30), style)
    write(folder, star(5, 300, "late"), style, ["on"])
    write(folder, star(6, 500), style)
    last = sorted(folder.iterdir())[-2]
    last.write_bytes(last.read_bytes()[:20_000])
    ((_, found),) = survey(folder, Layout())[0].items()
    return found


@pytest.mark.parametrize("seed", range(4))
def test_any_cuts_give_the_whole_nights_results(files, seed):
    whole = read_night(files, Layout(), Config())
    expected = reduce_observations(whole.observations, backend="numpy")
    assert len(expected) == 4
    assert any("borrowed_dark" in each.status for each in expected)
    rng, (task,) = np.random.default_rng(seed), tasks(files, 1)
    cuts = [0, *sorted(rng.choice(range(1, len(files)), 3 * seed, replace=False)), len(files)]
    done = [work.work_on_piece(task, files[a:b]) for a, b in pairwise(cuts)]
    joined = work.joined(task, done)
    assert [each.row for each in concluded(joined.results, Config())] == [
        each.row for each in expected
    ]
    assert (joined.problems, joined.conflicts) == (whole.problems, whole.conflicts)
    assert not any(batch.counts.size for each in done for batch in each.scanned.batches)


def test_pieces_end_with_their_sequences(files):
    parts = reading.split(files, 4)
    assert [each for part in parts for each in part] == files
    first = work.work_on_piece(*tasks(files, 1), parts[0])
    assert len(parts) > 2
    assert next(iter(first.results.values()))[0].estimate.mu2 > 0


def tasks(files, count):
    common = {"inputs": [], "recipe": RECIPE, "work": REDUCE}
    return [NightTask(night=str(rank), files=files, **common) for rank in range(count)]


def test_only_the_last_nights_are_cut_and_each_is_finished_once(files):
    steps = Steps(tasks(files, 5), [Role.CPU] * 2)
    assert {each.task.night for each in steps.waiting if each.rank is not None} == {"3", "4"}
    finished = []
    while steps.waiting:
        step = steps.waiting.popleft()
        answer = (
            Outcome(step.task.night, "staged") if step.rank is None else [bytes([1, step.rank])]
        )
        if step.pieces:
            assert [each[1] for each in step.pieces] == list(range(len(step.pieces)))
        finished += filter(None, [steps.ended(step, answer)])
    assert [each.night for each in finished] == list("01234")


def test_a_piece_that_keeps_killing_its_worker_fails_its_night_once(files):
    steps = Steps(tasks(files, 1), [Role.CPU] * 2)
    killer, other = steps.waiting.popleft(), steps.waiting.popleft()
    outcomes = [steps.lost(killer) for _ in range(ATTEMPTS)]
    assert outcomes == [None] * (ATTEMPTS - 1) + [Outcome("0", None, failure=KILLER)]
    assert steps.ended(other, [b"late"]) is None
    assert not steps.waiting


def test_hosts_pack_no_further_ahead_than_a_device_can_follow(files):
    steps, packed = Steps(tasks(files, 9), [Role.DEVICE, Role.HOST, Role.HOST]), []
    assert steps.next_for(Role.DEVICE) is None
    while step := steps.next_for(Role.HOST):
        steps.take(step)
        packed.append(steps.ended(step, object.__new__(PackedNight)))
    assert packed == [None] * 3
    assert steps.next_for(Role.DEVICE).task.packed
