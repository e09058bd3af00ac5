"""What the kernels survive: a damaged compilation cache, and a device that is full."""

import errno
import fcntl
import os
import subprocess
import sys
import time
from contextlib import contextmanager, nullcontext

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


@contextmanager
def jax_setting(name, value):
    before = jax.config.values[name]
    jax.config.update(name, value)
    try:
        yield
    finally:
        jax.config.update(name, before)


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


def test_jaxs_switch_turns_the_cache_off(monkeypatch, tmp_path):
    monkeypatch.setattr(cache, "_folder", tmp_path)
    with jax_setting("jax_enable_compilation_cache", False):
        assert Program(double)(np.ones(1, np.float32)) == 2
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "setting", [("jax_disable_most_optimizations", True), ("jax_optimization_level", "O0")]
)
def test_a_program_without_optimisations_serves_no_other_run(monkeypatch, tmp_path, setting):
    monkeypatch.setattr(cache, "_folder", tmp_path)
    with jax_setting(*setting):
        Program(double)(np.ones(1, np.float32))
    for _ in range(2):
        Program(double)(np.ones(1, np.float32))
    assert len(list(tmp_path.glob("*.program"))) == 2


@pytest.mark.parametrize("shared", [None, ".", "vinci-jax"])
def test_jaxs_own_folder_is_used_only_if_it_is_private(monkeypatch, tmp_path, shared):
    chosen = tmp_path / "chosen"
    for folder in (chosen, chosen / "vinci-jax"):
        folder.mkdir(mode=0o755)
    if shared:
        (chosen / shared).chmod(0o775)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "own"))
    monkeypatch.setattr(cache, "_folder", None)
    with jax_setting("jax_compilation_cache_dir", str(chosen)):
        cache.use_compilation_cache()
    assert cache._folder.parents[1] == (tmp_path / "own" if shared else chosen)


def test_the_programs_used_longest_ago_make_room(monkeypatch, tmp_path):
    def left_behind(name, days, size):
        (path := tmp_path / "other-processor" / name).parent.mkdir(exist_ok=True)
        with path.open("wb") as file:
            file.truncate(size)
        os.utime(path, (time.time() - days * 86400,) * 2)

    monkeypatch.setattr(cache, "_folder", tmp_path / "this-processor")
    x = np.ones(1, np.float32)
    Program(double)(x)
    (in_use,) = tmp_path.rglob("*.program")
    os.utime(in_use, (0, 0))
    Program(double)(x)
    left_behind("recent.program", 1, 300_000_000)
    left_behind("older.program", 2, 300_000_000)
    left_behind("forgotten-0.lock", 100, 0)
    left_behind("users.ecsv", 100, 1)
    Program(increment)(x)
    assert sorted(path.stem for path in tmp_path.glob("other-processor/*")) == ["recent", "users"]
    assert in_use.exists()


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
