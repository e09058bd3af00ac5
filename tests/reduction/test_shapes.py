"""Any length, sampling and number of scans, through a few programs."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.reduction.twins import assert_twins_agree
from vinci_jax import Config, reduce_observations
from vinci_jax.reduction.kernels import batches, compiling
from vinci_jax.reduction.kernels.constants import make_constants
from vinci_jax.reduction.padding import BLOCK_SCANS, block_of_scan
from vinci_jax.reduction.planning import make_plan
from vinci_jax.simulate import THETA_CEN, simulate_observation

K_UM = 2.182


def observe(seed=0, per_fringe=5, **changes):
    return simulate_observation(replace(THETA_CEN, opd_step_um=K_UM / per_fringe, **changes), seed)


def test_lengths_samplings_counts_and_thresholds_compile_nothing(monkeypatch):
    def reduce(config=None, **shape):
        observation = observe(
            **{"n_scans": 40, "n_samples": 511, "per_fringe": 4.2} | shape
        ).observation
        return reduce_observations([observation], config, estimator="optimal")[0]

    first = reduce()
    monkeypatch.setattr(compiling.Program, "_entry", lambda *_: pytest.fail("a new program"))
    assert reduce(Config().updated(selection={"edge_fringes": 60})).n_used < first.n_used
    reduce(n_samples=257, per_fringe=3.9, n_scans=512, n_calibration_scans=128)
    reduce(n_samples=419, per_fringe=4.4, n_scans=37, n_calibration_scans=21)
    with pytest.raises(pytest.fail.Exception):
        reduce(Config().updated(bootstrap={"draws": 137}))


def test_the_usual_lengths_and_samplings_leave_few_shapes_of_constants():
    rng, shapes = np.random.default_rng(0), {}
    for n_samples, per_fringe in zip(
        rng.integers(300, 1025, 60), np.linspace(4, 6, 60), strict=True
    ):
        constants = make_constants(make_plan("K", K_UM / per_fringe, int(n_samples), 66, Config()))
        for name, group in constants._asdict().items():
            shapes.setdefault(name, set()).add(tuple(x.shape for x in jax.tree.leaves(group)))
    counts = {name: len(each) for name, each in shapes.items()}
    assert counts == {"samples": 2, "search": 6, "mirror": 4, "window": 4, "optimal": 2}


@pytest.mark.parametrize("n_scans", [513, 1024, 1300])
def test_the_kernels_deal_scans_to_blocks_as_the_reference_does(n_scans):
    blocks = block_of_scan(n_scans)
    scans = np.arange((blocks.max() + 1) * BLOCK_SCANS, dtype=np.int32)
    dealt = [np.asarray(each[0]) for each in batches.in_blocks(scans[None])]
    for block, members in enumerate(dealt):
        assert_array_equal(members[members < n_scans], np.flatnonzero(blocks == block))
    assert_array_equal(batches.in_time_order(dealt), scans)


@pytest.mark.parametrize("estimator", ["paper", "optimal"])
@pytest.mark.parametrize(
    "shape",
    [
        {"n_samples": 257, "per_fringe": 3.9, "n_scans": 90, "dark_slope": 3},
        {"n_samples": 403, "per_fringe": 6, "n_scans": 90, "noise_lines": ((1, 50), (0.5, 150))},
        {"n_samples": 511, "n_scans": 570, "triangular": True, "lost_fraction": 0.1},
    ],
    ids=["short", "fine", "long"],
)
def test_twins_agree_on_odd_shapes(shape, estimator):
    observation = observe(1, **shape).observation
    observation.on[5, 2, -1] = observation.off[3, 0, -1] = observation.beam_a[2, 1, -1] = np.nan
    assert_twins_agree(observation, estimator=estimator)


@pytest.mark.parametrize("seed", range(6))
def test_any_shape_gives_the_true_value(seed):
    rng = np.random.default_rng(seed)
    shape = {"n_samples": int(rng.integers(300, 513)), "per_fringe": rng.uniform(3.85, 5)}
    observation, truth = observe(seed, flux=30, piston=0, n_scans=60, **shape)
    (result,) = reduce_observations([observation], estimator="optimal")
    assert result.mu2 == pytest.approx(truth.mu2, rel=0.005)


def test_fringes_that_are_lost_half_way_through_a_long_batch_cost_only_those_scans():
    observation, truth = observe(n_scans=1000)
    observation.on[500:] = observe(1, t2=0).observation.on
    (result,) = reduce_observations([observation], estimator="optimal")
    assert result.row["lost_share"] == pytest.approx(0.5, abs=0.03)
    assert result.mu2 == pytest.approx(truth.mu2, abs=3 * result.mu2_err)
    assert result.mu2_err < 0.007 * truth.mu2


def test_a_metric_sees_no_padding():
    sizes = {
        "n_trimmed": lambda scan: len(scan.signal) + 0 * scan.p_a[-1],
        "last_step_um": lambda scan: scan.step_opd_um[-1] - scan.step_opd_um[-2],
        "n_steps": lambda scan: len(scan.power) + 0 * scan.reference_power[0, 0],
    }
    observation = observe(per_fringe=4, n_scans=20).observation
    (result,) = reduce_observations([observation], Config().updated(metrics=sizes))
    assert_allclose([result.scan_columns[name][0] for name in sizes], [216, 0.75 * K_UM, 27], 1e-4)
