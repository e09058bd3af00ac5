"""How often the errors of plain and robust fits hold the truth, on clean and spoilt points."""

import json

import numpy as np

from benchmarks.archives import fit_rows
from vinci_jax.config import Config
from vinci_jax.fitting.fit import FitOptions
from vinci_jax.instrument.disk import disk_v2
from vinci_jax.instrument.passband import passband
from vinci_jax.schema.columns import Row

Span = tuple[float, float]
_GROSS = (8.0, 40.0)
_OWN, _VISIT, _DIAMETER = 0.01, 0.007, 0.01
"""Relative errors: of a point, of the visit that three points share, and of the calibrator."""


def star(
    rng: np.random.Generator, count: int, n_spoilt: int, sigmas: Span = _GROSS
) -> tuple[float, list[Row]]:
    """A true diameter, and rows of which the first ``n_spoilt`` are low by so many σ."""
    diameter_mas, baselines_m = rng.uniform(2, 6), rng.uniform(30, 65, count)
    true = disk_v2(diameter_mas, baselines_m, passband("K"))
    visits = rng.permutation(count) // 3
    noise = _OWN * rng.normal(size=count) + _VISIT * rng.normal(size=count)[visits]
    noise[:n_spoilt] -= _OWN * rng.uniform(*sigmas, n_spoilt)
    v2 = true * (1 + noise + _DIAMETER * rng.normal())
    return diameter_mas, [
        {
            "file": f"f{at}",
            "target": "star",
            "band": "K",
            "baseline_m": baselines_m[at],
            "v2": v2[at],
            "v2_err_stat": np.hypot(_OWN * true[at], _VISIT * v2[at]),
            "v2_err_syst": _DIAMETER * v2[at],
            "v2_shared": json.dumps({f"t2:{visits[at]}": _VISIT, "diameter:c": _DIAMETER}),
        }
        for at in range(count)
    ]


def trial(
    seed: int, stars: int, count: int, n_spoilt: int, robust: bool, sigmas: Span = _GROSS
) -> tuple[float, float]:
    """The shares of stars whose error holds the truth, and whose outliers are named exactly."""
    rng, held, named = np.random.default_rng(seed), [], []
    for _ in range(stars):
        diameter_mas, rows = star(rng, count, n_spoilt, sigmas)
        (fit,) = fit_rows(rows, Config(), model=FitOptions(robust=robust))
        error_mas = np.hypot(fit.err_stat_mas, fit.err_syst_mas)
        held.append(abs(fit.diameter_mas - diameter_mas) < error_mas)
        named.append([each.name for each in fit.outliers] == [f"f{at}" for at in range(n_spoilt)])
    return float(np.mean(held)), float(np.mean(named))


def main() -> None:
    """A line for each kind of star, of 200 each."""
    print("points, spoilt, by σ | truth held: plain, robust | outliers named exactly")
    cases = [(5, 0), (20, 0), (5, 1), (20, 2), (20, 6)]
    for count, n_spoilt, sigmas in [*((*each, _GROSS) for each in cases), (20, 2, (2, 6))]:
        (plain, _), (held, named) = (
            trial(0, 200, count, n_spoilt, robust, sigmas) for robust in (False, True)
        )
        print(f"{count}, {n_spoilt}, {sigmas} | {plain:.1%}, {held:.1%} | {named:.1%}", flush=True)


if __name__ == "__main__":
    main()
