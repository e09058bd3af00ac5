"""Our ``.Z`` decoder beside ncompress: ``python -m benchmarks.speed.decoder FILE...``."""

import json
import sys
import time
from pathlib import Path

import ncompress

from benchmarks.speed.timing import Timing, spread
from vinci_jax.raw.compression.streams import decoder, read_whole

_ROUNDS = 5


def run(paths: list[Path]) -> dict[str, Timing]:
    """Decoded MB a second of processor time, on one thread, from the file to its bytes in memory.

    ``ours`` is left out where it is not built.
    """
    readers = {"ours": read_whole} if decoder() == "ours" else {}
    readers["ncompress"] = lambda path: ncompress.decompress(path.read_bytes())
    megabytes = sum(len(read_whole(path)) for path in paths) / 1e6
    rates: dict[str, list[float]] = {name: [] for name in readers}
    for _ in range(_ROUNDS):
        for name, read in readers.items():
            start = time.thread_time()
            for path in paths:
                read(path)
            rates[name].append(megabytes / (time.thread_time() - start))
    return {name: spread(each) for name, each in rates.items()}


if __name__ == "__main__":
    print(json.dumps(run([Path(each) for each in sys.argv[1:]]), indent=2))
