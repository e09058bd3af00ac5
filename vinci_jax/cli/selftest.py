"""``selftest``."""

import sys

from vinci_jax.base.devices import start_failure, try_device
from vinci_jax.base.errors import InputError
from vinci_jax.base.progress import say
from vinci_jax.cli.console import print_table

_DECODERS = {
    "ours": ".Z decoder: vinci-jax's own, compiled",
    "ncompress": ".Z decoder: ncompress, several times slower than vinci-jax's own, which was not "
    "built; install a C compiler and Python's headers, then reinstall with --no-cache-dir",
}


def selftest() -> int:
    """Check this machine's device against the NumPy reference, and measure its speed."""
    from vinci_jax.archive.workers.devices import find_devices
    from vinci_jax.raw.compression.streams import decoder
    from vinci_jax.reduction.reduce import twin_for
    from vinci_jax.research import selftest as checks

    print(_DECODERS[decoder()])
    # A run would go on with the CPU, but a test of the CPU says nothing about the device.
    try:
        try_device()
    except (RuntimeError, AssertionError) as error:
        cause = start_failure(str(error))
        raise InputError(f"JAX cannot start ({cause}); set JAX_PLATFORMS=cpu to go on") from None
    device = twin_for("jax").name
    if warning := find_devices().warning:
        say(f"warning: {warning}")
    say(f"Testing {device} on simulated scans")
    sample = checks.observations()
    results = checks.compare(sample)
    rows = [
        (each.name, f"{each.value:.2g}", f"{each.limit:g}", "pass" if each.passed else "FAIL")
        for each in results
    ]
    print_table(("difference from the reference", "value", "limit", ""), rows, sys.stdout)
    fast, plain = (checks.seconds_per_scan(sample, backend) for backend in ("jax", "numpy"))
    print(
        f"{device}: {1 / fast:,.0f} scans/s from memory ({fast * 1e6:.1f} µs a scan), "
        f"{plain / fast:.1f} times the reference"
    )
    if all(each.passed for each in results):
        return 0
    say("error: this device disagrees with the reference; set JAX_PLATFORMS=cpu, and report it")
    return 1
