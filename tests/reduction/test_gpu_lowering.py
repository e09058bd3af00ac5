"""What can be known of the GPU path without a GPU."""

import importlib
import pkgutil
import re

import jax
import jax.numpy as jnp
import pytest

import vinci_jax
from benchmarks.programs import jitted, programs, shaped
from vinci_jax import metrics
from vinci_jax.config.metrics import SHIPPED
from vinci_jax.reduction.kernels import sizing
from vinci_jax.reduction.kernels.compiling import Program
from vinci_jax.reduction.metric_tracing import _probe_scans

PROGRAMS = programs(sizing.GPU_STACK)


def faults(*call):
    text = jax.export.export(jitted(call), platforms=["cuda"])(*call[1]).mlir_module()
    products = [line for line in text.splitlines() if re.search(r"hlo\.(dot|conv(?!ert))", line)]
    found = {
        "float64": re.search(r"xf64>|complex<f64>", text),
        "callback": re.search("callback|infeed|outfeed", text),
        "scatter": "stablehlo.scatter" in text,
        "precision": any(line.count("HIGHEST") < 2 for line in products),
        "LAPACK": isinstance(call[0], Program) and re.search("cholesky|triang|solver", text),
        "loop": "stablehlo.while" in text,
    }
    return [name for name, present in found.items() if present]


@pytest.mark.parametrize("name", PROGRAMS)
def test_a_kernel_lowers_cleanly_for_cuda(name):
    # With 64 bits allowed, any array that was left to the default type shows up.
    with jax.enable_x64():
        assert faults(*PROGRAMS[name]) == []


@pytest.mark.parametrize("name", SHIPPED)
def test_a_shipped_metric_lowers_cleanly_for_cuda(name):
    with jax.enable_x64():
        assert faults(jax.jit(jax.vmap(getattr(metrics, name))), (_probe_scans(),), {}) == []


@pytest.mark.parametrize(
    ("fault", "function"),
    [
        ("float64", lambda x: x.astype(jnp.float64)),
        ("scatter", lambda x: jnp.bincount(x[0].astype(jnp.int32), x[1], length=4)),
        ("precision", lambda x: x @ x),
        ("loop", lambda x: jax.lax.map(jnp.sin, x)),
    ],
)
def test_the_check_notices(fault, function):
    with jax.enable_x64():
        assert faults(jax.jit(function), (shaped(4, 4),), {}) == [fault]


def test_a_host_callback_cannot_get_through():
    function = jax.jit(lambda x: jax.pure_callback(abs, x, x))
    with pytest.raises((NotImplementedError, ValueError), match=r"callback|lowering platform"):
        faults(function, (shaped(4),), {})


def test_no_compiled_program_is_left_off_the_list():
    modules = [
        importlib.import_module(each.name)
        for each in pkgutil.walk_packages(vinci_jax.__path__, "vinci_jax.")
    ]
    compiled = {
        value
        for module in modules
        for value in vars(module).values()
        if isinstance(value, Program | jax.stages.Wrapped)
    }
    assert compiled == {function for function, _, _ in PROGRAMS.values()}
