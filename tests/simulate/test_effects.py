"""Each flaw of a real instrument, against its analytic form."""

from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits
from scipy import special

from vinci_jax.base.errors import InputError
from vinci_jax.simulate import Scene, simulate_observation
from vinci_jax.simulate.files import write_observation
from vinci_jax.simulate.noise import injection
from vinci_jax.simulate.star import response

BAND_PER_UM = {"K": (1 / 2.4, 1 / 2.0), "H": (1 / 1.8, 1 / 1.4)}
STEP_UM = 0.43771
POINT = Scene(
    diameter_mas=0,
    t2=1,
    kappa=(1, 1, 1, 1),
    readout_noise=0,
    photon_noise=False,
    dark_adu=(0, 0, 0, 0),
    piston=0,
    position_scatter_um=0,
    n_scans=2,
    n_calibration_scans=2,
    n_samples=2001,
)


def observe(**changes):
    return simulate_observation(replace(POINT, **changes), 1)


def packets(observation):
    first, _, a, b = np.moveaxis(observation.on.astype(float), 1, 0)
    return (first - a - b) / (2 * np.sqrt(a * b))


def spectra(observation):
    """Wavenumbers, and each scan's B V e^(iφ) in the order of time, about its middle sample."""
    scans = np.fft.ifftshift(packets(observation), axes=1)
    return np.fft.rfftfreq(scans.shape[1], STEP_UM), 2 * STEP_UM * np.fft.rfft(scans)


def correlation(series, lag):
    return np.mean(series[..., lag:] * series[..., :-lag]) / np.mean(series**2)


@pytest.mark.parametrize("band", ["K", "H"])
@pytest.mark.parametrize("diameter_mas", [0, 8.3])
@pytest.mark.parametrize(
    "changes",
    [
        {"band_rounding": 0.3},
        {"band_rounding": 1},
        {"band_rounding": 0.5, "echo": (0.6, 40)},
        {"band_rounding": 0.5, "echo": (1, 7)},
        {"band_rounding": 0.5, "delay_m": -130},
    ],
)
def test_energy_is_the_true_mu2_at_the_flat_band_s_width(band, diameter_mas, changes):
    observation, truth = observe(band=band, diameter_mas=diameter_mas, **changes)
    energy = np.sum(packets(observation) ** 2, axis=1) * STEP_UM
    np.testing.assert_allclose(2 * np.ptp(BAND_PER_UM[band]) * energy, truth.mu2, rtol=5e-4)


def test_a_fully_rounded_band_is_a_raised_cosine_about_the_same_centre():
    wavenumber, found = spectra(observe(band_rounding=1).observation)
    span = 1.5 * np.ptp(BAND_PER_UM["K"])
    offset = np.clip((wavenumber - np.mean(BAND_PER_UM["K"])) / span, -0.5, 0.5)
    np.testing.assert_allclose(np.abs(found[0]) * span, 1 + np.cos(2 * np.pi * offset), atol=2e-3)


@pytest.mark.parametrize("echo", [(0.3, 40), (1, 3), (1, 12), (1, 500), (0.5, 0)])
def test_a_ripple_keeps_a_flat_band_s_centre_and_width(echo):
    wavenumber, weight = response("K", 0, echo)
    width = np.diff(wavenumber).mean() * weight.sum() ** 2 / np.sum(weight**2)
    assert width == pytest.approx(np.ptp(BAND_PER_UM["K"]))
    assert np.average(wavenumber, weights=weight**2) == pytest.approx(np.mean(BAND_PER_UM["K"]))


def test_an_echo_makes_two_satellites_of_half_its_amplitude():
    observation = observe(band_rounding=1, echo=(0.3, 200 * STEP_UM)).observation
    envelope = np.abs(np.fft.ifft(np.fft.rfft(packets(observation)[0]), 2001))
    np.testing.assert_allclose(envelope[[800, 1200]] / envelope[1000], 0.15, atol=1e-3)


@pytest.mark.parametrize(("band", "delay_m"), [("K", 100), ("K", -130), ("H", 55)])
def test_the_phase_of_air_and_its_reversal_in_a_backward_scan(band, delay_m):
    observation, truth = observe(band=band, delay_m=delay_m, triangular=True, band_rounding=0.3)
    wavenumber, found = spectra(observation)
    low, high = BAND_PER_UM[band]
    inside, centre = (low < wavenumber) & (wavenumber < high), (low + high) / 2
    cubic = wavenumber[inside] ** 3 - 3 * centre**2 * wavenumber[inside]
    expected = 2 * np.pi * delay_m * 1.15 * cubic
    for scan, sign in zip(found, (1, -1), strict=True):
        assert np.ptp(np.unwrap(np.angle(scan[inside])) - sign * expected) < 0.01
    assert truth.delay_m == delay_m


def test_vibration_moves_power_to_side_bands_as_bessel_functions_say():
    # At 96 Hz the side bands lie 0.148 / µm from the fringes, clear of them and of each other.
    wavenumber, found = spectra(observe(vibrations=((0.2, 96),), n_scans=20).observation)
    power = np.mean(np.abs(found) ** 2, axis=0)
    order = np.rint((wavenumber - np.mean(BAND_PER_UM["K"])) / (96 / 1485 / STEP_UM))
    depth = 2 * np.pi * np.sqrt(2) * 0.2 * np.linspace(*BAND_PER_UM["K"], 200)
    for n in range(-2, 3):
        expected = np.mean(special.jv(n, depth) ** 2)
        assert power[order == n].sum() / power.sum() == pytest.approx(expected, rel=0.02)
    side = found[:, np.argmin(np.abs(wavenumber - 0.606))] / found[:, np.argmax(power)]
    assert abs(np.mean(side / np.abs(side))) < 0.5


@pytest.mark.parametrize("lag_one", [0.3, -0.6])
def test_readout_noise_is_autoregressive_with_the_same_variance(lag_one):
    scene = {"n_samples": 64, "n_calibration_scans": 2000, "readout_noise": 1.5}
    off = observe(noise_correlation=lag_one, **scene).observation.off
    np.testing.assert_allclose(off.var(axis=(0, 1)), 1.5**2, rtol=0.06)
    found = [correlation(off, lag) for lag in (1, 2, 3)]
    np.testing.assert_allclose(found, lag_one ** np.arange(1, 4), atol=0.006)


@pytest.mark.parametrize("coloured", [False, True])
def test_photon_noise_is_coloured_only_on_request(coloured):
    scene = {"n_scans": 40, "injection_contrast": 0, "noise_correlation": 0.4}
    light = observe(**scene).observation.on[:, 2]
    noisy = observe(readout_noise=1.5, photon_noise=True, coloured_photon_noise=coloured, **scene)
    noise, variance = noisy.observation.on[:, 2] - light, 1.5**2 + 29 / 6
    assert noise.var() == pytest.approx(variance, rel=0.02)
    expected = 0.4 if coloured else 0.4 * 1.5**2 / variance
    assert correlation(noise, 1) == pytest.approx(expected, abs=0.012)


@pytest.mark.parametrize(
    ("line_phases", "same_in_signals", "same_in_files"),
    [("common", True, True), ("fixed", False, True), ("changing", False, False)],
)
def test_lines_run_on_in_the_time_of_the_files(
    tmp_path, line_phases, same_in_signals, same_in_files
):
    lines = ((20, 50.013), (8, 300.02))
    simulated = observe(flux=0, noise_lines=lines, line_phases=line_phases, n_samples=256)
    fitted = []
    for path in write_observation(tmp_path, simulated):
        rows = fits.getdata(path, "IMAGING_DATA")
        angle = 2 * np.pi * np.outer((rows["TIME"] - POINT.mjd) * 86400, [hz for _, hz in lines])
        counts = np.stack([rows[f"DATA{n}"] for n in range(1, 5)], axis=1).astype(float)
        parts = np.linalg.lstsq(np.hstack([np.cos(angle), np.sin(angle)]), counts)[0]
        fitted.append((parts[:2] + 1j * parts[2:]) / [[20], [8]])
    fitted = np.array(fitted)
    np.testing.assert_allclose(np.abs(fitted), 1, rtol=2e-3)
    assert np.allclose(fitted, fitted[..., :1], atol=0.01) == same_in_signals
    assert np.allclose(fitted, fitted[:1], atol=0.01) == same_in_files


@pytest.mark.parametrize("rough", [False, True])
@pytest.mark.parametrize("steady", [0, 0.6])
def test_speckle_statistics(rough, steady):
    scene = Scene(speckle_ms=8000 / 1485, speckle_steady=steady, speckle_rough=rough)
    flux = injection(scene, 1000, np.random.default_rng(1)).astype(float)
    assert flux.mean() == pytest.approx(1, abs=0.015)
    for lag in (0, 4, 8, 16, 500):
        field = (1 - steady) * np.exp(-((lag / 8) ** (1 if rough else 2)))
        covariance = np.mean((flux[:, lag:] - 1) * (flux[:, : 512 - lag] - 1))
        noise = 0.03 if lag < 500 else 0.08
        assert covariance == pytest.approx(field**2 + 2 * steady * field, abs=noise)
    if not steady:
        assert np.mean(flux < 0.1) == pytest.approx(1 - np.exp(-0.1), rel=0.03)


def test_speckle_reaches_each_beam_on_its_own():
    beams = observe(speckle_ms=6, n_scans=60).observation.on[:, 2:]
    np.testing.assert_allclose(beams.mean(axis=(0, 2)), [29, 10], rtol=0.04)
    np.testing.assert_allclose(beams.std(axis=(0, 2)), [29, 10], rtol=0.06)
    assert abs(np.corrcoef(beams[:, 0].ravel(), beams[:, 1].ravel())[0, 1]) < 0.04


def test_flaws_of_the_path_leave_the_atmosphere_and_the_noise_as_they_were():
    scene = Scene(n_scans=10, n_calibration_scans=2, lost_fraction=0.3)
    flawed = replace(scene, delay_m=50, vibrations=((0.1, 40),), band_rounding=0.5)
    plain, changed = simulate_observation(scene), simulate_observation(flawed)
    np.testing.assert_array_equal(plain.observation.on[:, 2:], changed.observation.on[:, 2:])
    assert plain.truth.lost_scans == changed.truth.lost_scans


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("delay_m", float("inf")),
        ("delay_m", 1e6),
        ("vibrations", (0.1, 50)),
        ("vibrations", ((-0.1, 50),)),
        ("noise_lines", ((1, float("nan")),)),
        ("noise_lines", 50),
        ("noise_correlation", 1),
        ("line_phases", "random"),
        ("speckle_ms", -1),
        ("speckle_steady", 1.1),
        ("band_rounding", 2),
        ("echo", (1.5, 40)),
        ("echo", (0.1, 5000)),
        ("echo", 0.1),
    ],
)
def test_impossible_flaws_are_refused(name, value):
    with pytest.raises(InputError, match=f"{name} is .*; give"):
        Scene(**{name: value})
