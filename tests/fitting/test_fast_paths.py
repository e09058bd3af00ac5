"""The fit's short cuts, each against the plain way."""

import json

import numpy as np
import pytest
from pytest import approx

from benchmarks.archives import fit_rows
from vinci_jax.config import Config
from vinci_jax.fitting import covariance, disk_fitter
from vinci_jax.instrument.disk import disk_v2
from vinci_jax.instrument.passband import passband


def every_grid_minimum(white, _few, step, limit, _ceiling):
    grid = np.linspace(0, limit, int(limit / step) + 2)
    values = (white(grid) ** 2).sum(axis=1)
    padded = np.pad(values, 1, constant_values=np.inf)
    return grid[(values < padded[:-2]) & (values <= padded[2:])]


def rise_on_the_whole_grid(chi2, start, end):
    level = chi2(np.array(start)) + 1
    trial = start + (end - start) * np.append(0, np.geomspace(1e-9, 1, 255))
    for _ in range(3):
        above = np.flatnonzero(chi2(trial) >= level)
        if not above.size:
            break
        trial = np.linspace(trial[max(above[0] - 1, 0)], trial[above[0]], 33)
    return abs(float(trial[-1]) - start)


def star(seed):
    """From unresolved to the third lobe, on one baseline or many, fitting well or badly."""
    rng = np.random.default_rng(seed)
    size_mas, scatter = rng.choice([0.1, 3, 8, 12, 22]), rng.choice([1, 1, 8])
    rows = []
    for rank, baseline_m in enumerate(
        rng.uniform(rng.choice([25, 65]), 66, rng.choice([1, 3, 40]))
    ):
        v2 = float(disk_v2(size_mas, baseline_m, passband("K")))
        error = 0.02 * v2 + 1e-4
        v2 = rng.normal(v2, scatter * error)
        shared = {f"t2:{rank // 2}": 0.005, f"diameter:{rank % 3}": -0.01}
        cells = {"v2": v2, "v2_err_stat": error, "v2_shared": json.dumps(shared)}
        rows.append({"target": "star", "band": "K", "baseline_m": baseline_m} | cells)
    return rows


@pytest.mark.parametrize("seed", range(24))
def test_a_fit_is_that_of_the_exhaustive_search(seed, monkeypatch):
    (fast,) = fit_rows(star(seed), Config())
    monkeypatch.setattr(disk_fitter, "low_grid_minima", every_grid_minimum)
    monkeypatch.setattr(disk_fitter, "distance_to_rise", rise_on_the_whole_grid)
    monkeypatch.setattr(covariance, "_POINTS_PER_BLOCK", 16)
    (plain,) = fit_rows(star(seed), Config())
    assert fast.flags == plain.flags
    numbers = [np.array([*each[1:5], each.upper_limit_mas], float) for each in (fast, plain)]
    assert numbers[0] == approx(numbers[1], rel=1e-5, abs=1e-6, nan_ok=True)
    others = [np.ravel(sorted(each.other_minima)) for each in (fast, plain)]
    assert others[0] == approx(others[1], rel=1e-5, abs=1e-6)


@pytest.mark.parametrize("block", [1, 7, 100])
@pytest.mark.parametrize("filled", [0, 0.02, 0.1, 1])
def test_whitening_inverts_the_covariance(block, filled, monkeypatch):
    monkeypatch.setattr(covariance, "_POINTS_PER_BLOCK", block)
    rng = np.random.default_rng(block)
    shared, values = rng.normal(size=(40, 30)), rng.normal(size=(3, 40))
    shared *= rng.random(shared.shape) < filled
    shared[14:21] *= filled == 1
    dense = np.eye(40) + shared @ shared.T
    inverse = np.linalg.inv(dense)
    way = covariance.Whitening(covariance.Terms(*np.nonzero(shared), shared[shared != 0]), 40)
    white = way.whiten(values)
    assert white @ white.T == approx(values @ inverse @ values.T, rel=1e-10)
    assert way.weigh(white) == approx(values @ inverse, rel=1e-10)
    assert way.precisions(40) == approx(inverse.diagonal(), rel=1e-10)
    assert way.log_determinant() == approx(np.linalg.slogdet(dense)[1])
