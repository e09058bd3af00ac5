import jax
import numpy as np
import pytest
from scipy import stats

from tests.reduction.stages.scenes import PLAN, observe, reduce
from vinci_jax import Config, Rejection
from vinci_jax.reduction.kernels.constants import single_precision
from vinci_jax.reduction.kernels.estimation import estimate_stack
from vinci_jax.reduction.records import Measurements, Thresholds
from vinci_jax.reduction.reference import pipeline
from vinci_jax.reduction.weights import resampling_counts

N = 512
SHAPE_BITS = int(Rejection.PACKET_WIDTH | Rejection.PEAK_POSITION | Rejection.PEAK_WIDTH)


def good_scans(**columns):
    ones = np.ones(N)
    good = dict.fromkeys(Measurements._fields, ones) | {
        "valid": ones > 0,
        "mean_normalised": ones < 0,
        "cut": ones < 0,
        "edge_fringes": 40 * ones,
        "photometry_snr": 10 * ones,
        "peak_shift": np.zeros(N, np.int32),
        "residual": 0 * ones,
        "mu2_white": np.linspace(0.9, 1.1, N),
        "spectrum": np.ones((N, len(PLAN.grid.inside))),
    }
    return Measurements(**{name: value.copy() for name, value in (good | columns).items()})


@pytest.fixture(params=["numpy", "jax"])
def estimate(request):
    def run(scans, **selection):
        config = Config().updated(selection=selection)
        limits = Thresholds.from_settings(config.selection)
        if request.param == "numpy":
            return pipeline.estimate(scans, limits, config.bootstrap)
        stack = jax.tree.map(lambda column: single_precision(column[None]), scans)
        counts = resampling_counts(N, config.bootstrap.draws, 0).T.astype(np.float32)
        result = estimate_stack(stack, Thresholds(*np.float32(limits)), counts)
        return jax.tree.map(lambda leaf: np.asarray(leaf)[0], result)

    return run


@pytest.mark.parametrize(
    ("column", "passing", "failing", "reason"),
    [
        ("valid", True, False, Rejection.BAD_SAMPLES),
        ("mu2_white", 1, np.nan, Rejection.BAD_SAMPLES),
        ("photometry_snr", 1.01, 0.99, Rejection.LOW_PHOTOMETRY),
        ("weight", 0.01, 0, Rejection.LOW_PHOTOMETRY),
        ("jump_um", 19.9, 20.1, Rejection.OPD_JUMP),
        ("edge_fringes", 12.1, 11.9, Rejection.EDGE),
        ("packet_width", 1.49, 1.51, Rejection.PACKET_WIDTH),
        ("packet_width", 0.51, 0.49, Rejection.PACKET_WIDTH),
        ("peak_position", 0.71, 0.69, Rejection.PEAK_POSITION),
        ("peak_width", 1.39, 1.41, Rejection.PEAK_WIDTH),
        ("mu2_white", 1.17, 1.18, Rejection.OUTLIER),
    ],
)
def test_each_test_rejects_at_its_threshold(estimate, column, passing, failing, reason):
    scans = good_scans()
    getattr(scans, column)[:2] = passing, failing
    assert estimate(scans).rejection.tolist() == [0, int(reason)] + [0] * (N - 2)


def test_a_wild_scan_does_not_hide_a_mild_outlier(estimate):
    scans = good_scans()
    scans.mu2_white[:2] = 1000, 1.3
    assert np.flatnonzero(estimate(scans).rejection).tolist() == [0, 1]
    assert not estimate(scans, clip_sigma=np.inf).rejection.any()


@pytest.mark.parametrize(("residual", "taken"), [(0.05, 0.05), (0.5, 0.1), (-0.5, -0.1)])
def test_the_residual_is_bounded_by_a_share_of_the_background(estimate, residual, taken):
    result = estimate(good_scans(residual=np.full(N, residual)))
    assert (result.residual, result.mu2) == pytest.approx((taken, 1 - taken), rel=1e-5)


def test_the_noise_of_the_residual_reaches_the_error(estimate):
    residual = np.random.default_rng(0).normal(0, 0.3, N)
    scans = good_scans(residual=residual)
    expected = (scans.mu2_white - residual).std() / np.sqrt(N)
    assert estimate(scans).draws.std() == pytest.approx(expected, rel=0.04)


def test_the_bootstrap_matches_scipy_and_the_analytic_error(estimate):
    rng = np.random.default_rng(0)
    mu2, weight = rng.gamma(9, 0.01, N), rng.uniform(0.1, 3, N)
    result = estimate(good_scans(mu2_white=mu2, weight=weight), clip_sigma=np.inf)

    def mean(values, weights, axis):
        return np.average(values, axis, weights)

    theirs = stats.bootstrap(
        (mu2, weight), mean, paired=True, confidence_level=0.68, method="percentile", rng=rng
    )
    error = np.linalg.norm(weight * (mu2 - mean(mu2, weight, 0))) / weight.sum()
    assert result.mu2 == pytest.approx(mean(mu2, weight, 0), rel=1e-6)
    assert result.draws.std() == pytest.approx(error, rel=0.04)
    assert result.draws.std() == pytest.approx(theirs.standard_error, rel=0.04)
    interval = np.percentile(result.draws, [16, 84])
    assert interval == pytest.approx(tuple(theirs.confidence_interval), abs=0.08 * error)


def test_the_moments_match_scipy(estimate):
    mu2 = np.random.default_rng(0).gamma(4, 0.01, N)
    result = estimate(good_scans(mu2_white=mu2), clip_sigma=np.inf)
    share = (N - 1) / N
    assert result.skewness == pytest.approx(stats.skew(mu2) * share**0.5, rel=1e-4)
    assert result.kurtosis + 3 == pytest.approx(stats.kurtosis(mu2, fisher=False) * share, rel=1e-4)


def test_the_shape_selection_can_be_relaxed_or_turned_off():
    observation = observe(piston=8)
    relaxed = {"packet_width": 0.8, "peak_position": 0.5, "peak_width": 0.7}
    results = [reduce(observation, selection=each) for each in ({}, relaxed, {"piston": False})]
    counts = [np.count_nonzero(each.scan_columns["rejection"] & SHAPE_BITS) for each in results]
    assert counts[0] > counts[1] > counts[2] == 0
