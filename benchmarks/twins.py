"""The warm JAX path against the NumPy reference, through ``reduce_observations``, in one run."""

import argparse
import statistics
import time

import vinci_jax
from vinci_jax.simulate import THETA_CEN, simulate_observation


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--observations", type=int, default=16)
    parser.add_argument("--repeats", type=int, default=7)
    arguments = parser.parse_args()
    seeds = range(arguments.observations)
    observations = [simulate_observation(THETA_CEN, seed).observation for seed in seeds]
    n_scans = sum(len(each.on) for each in observations)
    times: dict[str, list[float]] = {"jax": [], "numpy": []}
    # Not interleaved: NumPy's BLAS threads spin for a while after each call, and take a core.
    for backend, measured in times.items():
        for _ in range(arguments.repeats + 1):
            start = time.perf_counter()
            vinci_jax.reduce_observations(observations, backend=backend)
            measured.append((time.perf_counter() - start) / n_scans * 1e6)
    warm = {backend: statistics.median(measured[1:]) for backend, measured in times.items()}
    for backend, (_, *rest) in times.items():
        print(f"{backend}: {warm[backend]:.1f} µs a scan ({min(rest):.1f}–{max(rest):.1f})")
    print(f"JAX is {warm['numpy'] / warm['jax']:.1f} times faster")


if __name__ == "__main__":
    main()
