import numpy as np

from vinci_jax.raw.layout import rounded_step


def test_a_step_is_rounded_as_it_would_be_printed():
    rng = np.random.default_rng(0)
    powers = 10.0 ** np.arange(-8, 4)
    ties = (rng.integers(10_000, 100_000, 500) + 0.5) / 1e5
    edges = (0, np.inf, *powers, *np.nextafter(powers, 0))
    for step in (*10 ** rng.uniform(-8, 3, 500), *ties, *edges):
        assert rounded_step(step) == float(f"{step:.5g}")
