import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.reduction.stages.scenes import GRID, KAPPA, packets, ramp_um, reduce, with_fringes
from vinci_jax.reduction.reference import photometry

ALONG = np.linspace(0, 1, GRID.n_trimmed)


def test_the_wiener_filter_is_signal_over_signal_plus_noise():
    rng = np.random.default_rng(0)
    signal = np.where(np.arange(GRID.n_trimmed) < 10, 3.0, 0)
    modes = rng.normal(size=(4000, 2, GRID.n_trimmed)) * np.sqrt(signal + 1)
    filters = photometry.wiener_filters(modes, GRID)
    assert_allclose(filters[:, :10], 0.75, atol=0.02)
    assert not filters[:, 20:].any()


def test_filtering_does_not_wrap_the_end_onto_the_start():
    rng = np.random.default_rng(0)
    truth = 10 + 40 * ALONG ** rng.uniform(1, 3, (200, 2, 1))
    noisy = truth + rng.normal(size=truth.shape)
    modes = photometry.cosine_modes(noisy)
    filters = photometry.wiener_filters(modes, GRID)
    error = photometry.smooth(modes, filters) - truth
    # A periodic filter would put both ends near 30, which is 20 from the truth.
    assert np.abs(error.mean(axis=0)).max() < 2
    assert error.std() < 0.3


def test_calibration_returns_the_fringes_whatever_the_flux_does():
    fringes = 0.4 * np.cos(200 * ALONG)
    beams = np.stack([30 + 20 * np.sin(9 * ALONG), 5 + 10 * ALONG])[None]
    flux, fallen_back = photometry.normalisation(beams, np.ones(4), GRID)
    amplitude = 2 * np.sqrt(KAPPA.prod(axis=1)) * [1, -1]
    outputs = KAPPA @ beams + amplitude[:, None] * np.sqrt(beams.prod(axis=1)) * fringes
    result = photometry.calibrate(np.concatenate([outputs, beams], axis=1), KAPPA, flux, GRID)
    assert not fallen_back.any()
    assert_allclose(result[0], fringes * GRID.apodisation, atol=1e-12)


def test_a_dip_falls_back_on_the_mean_over_the_packet():
    beams = np.full((2, 2, GRID.n_trimmed), 20.0)
    beams[0, :, 5], beams[1, :, 5] = 4.9, 5.1
    flux, fallen_back = photometry.normalisation(beams, np.ones(4), GRID)
    assert fallen_back.tolist() == [True, False]
    assert_allclose(flux[:, 5], [20, 5.1])


@pytest.mark.parametrize("backend", ["numpy", "jax"])
@pytest.mark.parametrize(("fallback_snr", "n_fallen_back"), [(5.0, 0), (1e9, 12)])
def test_both_normalisations_give_mu2_and_the_weight(backend, fallback_snr, n_fallen_back):
    result = reduce(
        with_fringes(0.5 * packets(ramp_um())),
        backend,
        photometry={"fallback_snr": fallback_snr},
        selection={"clip_sigma": np.inf},
    )
    assert result.mu2 == pytest.approx(0.25, rel=2e-3)
    assert result.row["n_mean_normalised"] == n_fallen_back
    assert_allclose(result.scan_columns["weight"], 400 / 900 * 600, rtol=1e-3)
