"""What a device's process spends on an observation. The CPU stands in for the GPU."""

import threading
import time
from multiprocessing.connection import Connection

import numpy as np

from vinci_jax import Config
from vinci_jax.archive.workers import serving
from vinci_jax.archive.workers.feeding import Feeder
from vinci_jax.base.processes import SPAWN
from vinci_jax.reduction.kernels import packing, sizing, stacking
from vinci_jax.reduction.planning import plan_for
from vinci_jax.simulate import THETA_CEN, simulate_observation

FEEDERS, PIECE, ROUNDS = 4, 4, 6


def feed(lines: list[Connection], driver: Connection) -> None:
    """Each line sends a piece a round, as a worker's thread does."""
    observation = simulate_observation(THETA_CEN).observation
    piece = [observation] * PIECE, [plan_for(observation, Config())] * PIECE, "paper", ()
    twins = [Feeder(line).twin for line in lines]
    for _ in range(ROUNDS + 1):
        threads = [threading.Thread(target=each.measure, args=piece) for each in twins]
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join()
        driver.send("done")
    driver.recv()


def python_seconds() -> float:
    """Processor time of Python's threads. The kernels run in XLA's own."""
    clocks = (time.pthread_getcpuclockid(each.ident or 0) for each in threading.enumerate())
    return sum(map(time.clock_gettime, clocks))


def run() -> dict[str, float]:
    """Milliseconds an observation; and for one copy of it, which a GPU's driver makes."""
    on_cpu, linger = sizing.on_cpu, serving.LINGER_S
    sizing.on_cpu, serving.LINGER_S = lambda: False, 60
    ours, theirs = zip(*(SPAWN.Pipe() for _ in range(FEEDERS)), strict=True)
    driver, other_end = SPAWN.Pipe()
    feeder = SPAWN.Process(target=feed, args=(theirs, other_end))
    feeder.start()
    for each in theirs:
        each.close()
    server = threading.Thread(target=serving.serve_device, args=(ours,))
    server.start()
    marks = [(driver.recv(), python_seconds())[1] for _ in range(ROUNDS + 1)]
    driver.send("stop")
    server.join()
    sizing.on_cpu, serving.LINGER_S = on_cpu, linger

    rows = np.ones((sizing.GPU_STACK, packing.row_length(stacking.Shape(512, 128, 512))), "f4")
    staging, start = rows[0].copy(), time.perf_counter()
    for row in rows:
        staging[:] = row
    return {
        "host": 1e3 * float(np.median(np.diff(marks))) / (FEEDERS * PIECE),
        "copy": 1e3 * (time.perf_counter() - start) / len(rows),
    }
