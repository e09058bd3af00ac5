"""Keeping Python's cycle collector out of work that makes many containers and no cycles."""

import atexit
import contextlib
import gc
from collections.abc import Iterator

_SELDOM = 200_000


@contextlib.contextmanager
def collecting_seldom() -> Iterator[None]:
    """At its usual pace, it would walk an archive's rows again and again."""
    usual = gc.get_threshold()
    gc.set_threshold(usual[0] and max(usual[0], _SELDOM))
    try:
        yield
    finally:
        gc.set_threshold(*usual)


def skip_last_collection() -> None:
    """For a process of our own: on its way out, Python would walk all that it still holds."""
    atexit.register(gc.freeze)
