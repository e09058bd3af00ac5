"""Starting JAX in a process, so that a missing GPU is no error and a present one stays free."""

import os

from vinci_jax.base.progress import current_progress

_is_command = False


def mark_as_command() -> None:
    """Note that this process runs a command, so that no user's code depends on its JAX settings."""
    global _is_command
    _is_command = True


def start_jax() -> None:
    """Start JAX on its default device. If that fails, warn and start it on the CPU."""
    import jax

    try:
        jax.devices()
    except (RuntimeError, AssertionError) as error:
        current_progress().warn(cannot_start(str(error)))
        jax.config.update("jax_platforms", "cpu")


def try_device() -> None:
    """Compute something small, since a GPU's compiler and libraries may fail only on first use."""
    import jax

    square = jax.numpy.ones((8, 8), "float32")
    jax.jit(lambda x: jax.numpy.fft.rfft(x @ x))(square).block_until_ready()


def start_jax_off_gpu(step: str = "") -> None:
    """Start JAX for a small job, in a process whose workers may need the GPU.

    A command keeps to the CPU, and warns that it does so for a named ``step`` if it was told
    otherwise. A user's own program may want the GPU later, so there JAX is only kept from
    reserving three quarters of its memory.
    """
    import jax

    if _is_command:
        if step and (asked := jax.config.values["jax_platforms"]) not in (None, "", "cpu"):
            current_progress().warn(f"JAX_PLATFORMS is {asked}, but {step} always uses the CPU")
        jax.config.update("jax_platforms", "cpu")
    name = "XLA_PYTHON_CLIENT_PREALLOCATE"
    is_ours = name not in os.environ
    os.environ.setdefault(name, "false")
    try:
        start_jax()
    finally:
        if is_ours:
            del os.environ[name]


def cannot_start(error: str) -> str:
    """Word the warning for a device that JAX cannot start, with JAX's own ``error``."""
    return f"JAX cannot start its device, so the CPU is used. The cause: {start_failure(error)}"


def start_failure(error: str) -> str:
    """Shorten JAX's ``error`` to one line. JAX gives none where the device is simply absent."""
    return " ".join(error.split())[:500] or "it finds none of the kind that JAX_PLATFORMS names"
