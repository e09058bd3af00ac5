"""The command line. Each command imports the library only when it runs, so ``--help`` is quick."""

import io
import os
import signal
import sys


def main() -> None:
    """Run ``vinci-jax``."""
    # The work is spread over processes, so NumPy's own threads would only spin against them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from vinci_jax.base.devices import mark_as_command
    from vinci_jax.base.processes import collect_seldom
    from vinci_jax.cli.app import app

    collect_seldom()
    mark_as_command()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    # A batch system's time limit then stops a run as cleanly as Ctrl-C does.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    app(prog_name="vinci-jax")
