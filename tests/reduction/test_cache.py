"""What the kernels survive: a damaged compilation cache, and a device that is full."""

import errno
import fcntl
import os
import subprocess
import sys
from contextlib import nullcontext

import jax
import numpy as np
import pytest

from vinci_jax.reduction.kernels import cache, compiling, sizing
from vinci_jax.reduction.kernels.compiling import Program

# Prints the result and how often it was traced: on a first run, then twice after each damage.
RUNS = """
import os, pathlib
import jax.numpy as jnp, numpy as np
from vinci_jax.reduction.kernels.cache import use_compilation_cache
from vinci_jax.reduction.kernels.compiling import Program

use_compilation_cache()

def run():
    traces = []
    def root(x):
        traces.append(x)
        return jnp.sqrt(2 * x - 49)
    print(int(Program(root)(np.full((1, 1, 1), 49, np.float32))[0, 0, 0]), len(traces))

run()
(entry,) = pathlib.Path(os.environ["XDG_CACHE_HOME"]).rglob("*.program")
whole = entry.read_bytes()
for damaged in (whole[: len(whole) // 2], b"", whole[:-9] + b"x" + whole[-8:]):
    entry.write_bytes(damaged)
    run()
    run()
"""


@pytest.mark.parametrize("has_jax_cache", [False, True])
def test_a_later_run_traces_nothing_and_a_damaged_program_is_replaced(tmp_path, has_jax_cache):
    environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path), "JAX_PLATFORMS": "cpu"}
    environment.pop("JAX_COMPILATION_CACHE_DIR", None)
    if has_jax_cache:
        environment["JAX_COMPILATION_CACHE_DIR"] = str(tmp_path)
        environment["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
    for first in ("7 1", "7 0"):
        done = subprocess.run(
            [sys.executable, "-c", RUNS], env=environment, capture_output=True, text=True
        )
        assert done.stdout.splitlines() == [first] + 3 * ["7 1", "7 0"], done.stderr
        assert "Warning" not in done.stderr


def double(x):
    return 2 * x


def increment(x):
    return x + 1


def test_a_program_that_another_process_is_compiling_is_left_to_it(monkeypatch, tmp_path):
    monkeypatch.setattr(cache, "_folder", tmp_path)
    x, theirs, ours = np.ones(1, np.float32), Program(double), [Program(double), Program(increment)]
    entry, trace = theirs._entry(compiling._signature((x,), {}), (x,), {})
    compiled, compile_ = [], compiling._compile

    def record(traced, device):
        compiled.append(traced)
        return compile_(traced, device)

    monkeypatch.setattr(compiling, "_compile", record)
    with entry.locked(must_wait=True):
        compiling._compile_ahead(lambda: ours[1](ours[0](x)))
        assert [len(each.loaded) for each in ours] == [0, 1]
        entry.save(compile_(trace(), entry.device))
    assert (ours[1](ours[0](x)), len(compiled)) == (3, 1)


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK])
def test_programs_are_made_where_locks_do_not_work(monkeypatch, tmp_path, code):
    def refuse(*_):
        raise OSError(code, "no locks")

    monkeypatch.setattr(cache, "_folder", tmp_path)
    monkeypatch.setattr(fcntl, "flock", refuse)
    assert Program(double)(np.ones(1, np.float32)) == 2
    assert len(list(tmp_path.glob("*.program"))) == 1


def test_nothing_is_stored_by_a_process_whose_source_has_changed(monkeypatch, tmp_path):
    monkeypatch.setattr(cache, "_folder", tmp_path)
    monkeypatch.setattr(cache, "IMPORTED_AT", 0)
    monkeypatch.setattr(cache, "_source", cache._source.__wrapped__)
    assert Program(double)(np.ones(1, np.float32)) == 2
    assert not list(tmp_path.iterdir())


def test_a_program_follows_jaxs_settings_and_can_be_debugged(monkeypatch, tmp_path, capsys):
    def draw(seed):
        jax.debug.print("seed {}", seed)
        return jax.random.uniform(jax.random.key(seed), (2,))

    monkeypatch.setattr(cache, "_folder", tmp_path)
    program, seeds = Program(draw), np.array([7], np.uint32)
    for setting in (jax.threefry_partitionable(False), jax.disable_jit(), nullcontext()):
        with setting:
            np.testing.assert_array_equal(program(seeds)[0], draw(seeds[0]))
    jax.effects_barrier()
    assert capsys.readouterr().out.count("seed 7") == 6


def test_an_edited_metric_never_gets_the_program_of_the_old_one(monkeypatch, tmp_path):
    def apply(x, *, metrics):
        return metrics[0][1](x)

    def metric(x):
        return factor * x

    monkeypatch.setattr(cache, "_folder", tmp_path)
    for factor in (2, 3):
        assert Program(apply)(np.ones(1, np.float32), metrics=(("m", metric),)) == factor


@pytest.fixture
def unhalved(monkeypatch):
    monkeypatch.setattr(sizing, "_halvings", sizing.Counter())
    monkeypatch.setattr(sizing, "on_cpu", lambda: True)


@pytest.mark.parametrize(
    "message",
    [
        "RESOURCE_EXHAUSTED: Out of memory while trying to allocate 1073741824 bytes.",
        "INTERNAL: RET_CHECK failure (fft_thunk.cc:176) fft_plan != nullptr Failed to create "
        "cuFFT batched plan with scratch allocator",
        "INTERNAL: Failed to allocate work area.",
        "INTERNAL: Failed to load in-memory CUBIN: CUDA_ERROR_OUT_OF_MEMORY",
        "INTERNAL: CUBLAS_STATUS_ALLOC_FAILED",
    ],
)
def test_lack_of_memory_halves_the_stack_whoever_reports_it(unhalved, message):
    error = jax.errors.JaxRuntimeError(message)
    sizing.shrink(error, 8)
    assert sizing.stack_size(sizing.FULL_SAMPLES, 8) == 4
    with pytest.raises(MemoryError, match="one observation does not fit"):
        sizing.shrink(error, 1)


@pytest.mark.parametrize(
    "message", ["INTERNAL: CUDA_ERROR_ILLEGAL_ADDRESS", "INTERNAL: Failed to run cuFFT routine"]
)
def test_another_error_is_not_taken_for_lack_of_memory(unhalved, message):
    with pytest.raises(jax.errors.JaxRuntimeError, match=message):
        sizing.shrink(jax.errors.JaxRuntimeError(message), 8)
    assert sizing.stack_size(sizing.FULL_SAMPLES, 8) == 8
