"""A device's process and its feeders, as threads, with the CPU standing in for a GPU."""

import threading
from concurrent.futures import ThreadPoolExecutor
from multiprocessing import Pipe

import jax
import pytest

from vinci_jax import Config, reduce_observations
from vinci_jax.archive.workers import serving
from vinci_jax.archive.workers.feeding import Feeder
from vinci_jax.reduction.kernels import sizing, stacking
from vinci_jax.reduction.reduce import reduce_on
from vinci_jax.simulate import Scene, simulate_observation

CONFIG = Config().updated(metrics={"chirp": {}})
STACK = 4


@pytest.fixture(scope="module")
def observations():
    scenes = [Scene(n_scans=40 + n, n_samples=511 - 13 * n) for n in range(8)]
    return [simulate_observation(each).observation for each in scenes]


@pytest.fixture
def twins(monkeypatch):
    monkeypatch.setattr(sizing, "_halvings", sizing.Counter())
    monkeypatch.setattr(serving, "_size", lambda _: STACK >> sum(sizing._halvings.values()))
    ours, theirs = zip(*(Pipe() for _ in range(2)), strict=True)
    server = threading.Thread(target=serving.serve_device, args=(theirs,))
    server.start()
    yield [Feeder(each).twin for each in ours]
    ours[0].close()
    server.join()


def assert_same(fed, observations):
    for ours, theirs in zip(fed, reduce_observations(observations, CONFIG), strict=True):
        assert (ours.mu2, ours.mu2_err) == pytest.approx((theirs.mu2, theirs.mu2_err), rel=1e-5)
        assert ours.scan_columns["chirp"] == pytest.approx(theirs.scan_columns["chirp"], abs=1e-4)
        assert ours.scan_columns["valid"].dtype == bool


def test_stacks_are_filled_across_workers(twins, observations, monkeypatch):
    launch, filled = serving._launch, []
    monkeypatch.setattr(serving, "LINGER_S", 600)
    monkeypatch.setattr(serving, "_launch", lambda *x: (filled.append(len(x[1])), launch(*x)))
    with ThreadPoolExecutor(2) as threads:
        parts = observations[:3], observations[3:]
        fed = threads.map(lambda twin, part: reduce_on(twin, part, CONFIG, "paper"), twins, parts)
        assert_same([each for part in fed for each in part], observations)
    assert filled == [STACK, STACK]


def test_a_last_stack_goes_unfilled_and_the_shared_memory_grows(twins, observations):
    for part in (observations[:1], observations[1:4]):
        assert_same(reduce_on(twins[0], part, CONFIG, "paper"), part)


def test_lack_of_memory_halves_the_stack_and_other_errors_reach_the_worker(
    twins, observations, monkeypatch
):
    launch, tried = stacking.launch, []

    def small_device(stack, *rest):
        tried.append(stack.on.shape[0])
        if tried[-1] > 1:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")
        return launch(stack, *rest)

    monkeypatch.setattr(stacking, "launch", small_device)
    fed = reduce_on(twins[0], observations[:2], CONFIG, "paper")
    assert tried == [4, 2, 1, 1]
    assert_same(fed, observations[:2])
    monkeypatch.setattr(stacking, "launch", lambda *_: 1 / 0)
    with pytest.raises(RuntimeError, match="ZeroDivisionError"):
        reduce_on(twins[1], observations[:1], CONFIG, "paper")
