"""What the kernels survive: a damaged compilation cache, and a device that is full."""

import os
import subprocess
import sys

import jax
import pytest

from vinci_jax.reduction.kernels import sizing

# Prints the result and the hits of the cache: on a first run, then twice after each damage.
RUNS = """
import os, pathlib, zlib
import jax, numpy as np
from vinci_jax.reduction.kernels.cache import use_compilation_cache

use_compilation_cache()
events = []
jax.monitoring.register_event_listener(lambda event, **_: events.append(event))

def run():
    jax.clear_caches()
    events.clear()
    result = jax.jit(lambda x: 2 * x)(np.float32(21))
    print(int(result), events.count("/jax/compilation_cache/cache_hits"))

run()
(entry,) = pathlib.Path(os.environ["XDG_CACHE_HOME"]).rglob("*-cache")
whole = entry.read_bytes()
for damaged in (whole[: len(whole) // 2], b"", zlib.compress(b"no executable")):
    entry.write_bytes(damaged)
    run()
    run()
"""


def test_a_damaged_entry_is_compiled_once_and_replaced(tmp_path):
    environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path), "JAX_PLATFORMS": "cpu"}
    environment.pop("JAX_COMPILATION_CACHE_DIR", None)
    done = subprocess.run(
        [sys.executable, "-c", RUNS], env=environment, capture_output=True, text=True
    )
    assert done.stdout.splitlines() == ["42 0"] + 3 * ["42 0", "42 1"], done.stderr
    assert "Warning" not in done.stderr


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
