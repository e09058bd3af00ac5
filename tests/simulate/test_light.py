import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table
from scipy import integrate, special

from vinci_jax.base.errors import InputError
from vinci_jax.simulate import ALPHA_CEN_A, THETA_CEN, Scene, simulate_observation
from vinci_jax.simulate.noise import piston_um
from vinci_jax.simulate.star import disk_spectrum, fringes

BAND_PER_UM = {"K": (1 / 2.4, 1 / 2.0), "H": (1 / 1.8, 1 / 1.4)}
QUIET = {
    "readout_noise": 0,
    "photon_noise": False,
    "dark_adu": (0, 0, 0, 0),
    "piston": 0,
    "n_scans": 20,
    "n_calibration_scans": 2,
}


def quiet(scene=THETA_CEN, **changes):
    return simulate_observation(replace(scene, **QUIET | changes), 1)


def calibrated(observation, output=0):
    kappa_a, kappa_b = THETA_CEN.kappa[2 * output : 2 * output + 2]
    on = observation.on.astype(float)
    a, b = kappa_a * on[:, 2], kappa_b * on[:, 3]
    return (on[:, output] - a - b) / (2 * np.sqrt(a * b))


def packet_centre_um(observation):
    energy = calibrated(observation) ** 8
    opd_um = observation.opd_ramps_um()[observation.scan_is_backward().astype(int)]
    return (energy * opd_um).sum(axis=1) / energy.sum(axis=1)


@pytest.mark.parametrize("band", ["K", "H"])
@pytest.mark.parametrize("scene", [THETA_CEN, ALPHA_CEN_A, Scene(diameter_mas=0, t2=1)])
def test_packet_energy_is_the_true_mu2(scene, band):
    # The packet's wings fall as 1/x, so even a long scan misses a known part of its energy.
    observation, truth = quiet(scene, band=band, n_samples=2000, n_scans=3, opd_step_um=0.45)
    spectrum = np.fft.rfft(calibrated(observation)) * 0.45
    energy = np.sum(np.abs(spectrum) ** 2, axis=1) / (2000 * 0.45)
    low, high = BAND_PER_UM[band]
    edges = disk_spectrum(scene.diameter_mas, truth.baseline_m, band).visibility[[0, -1]]
    wings = truth.t2 * np.sum(edges**2) / (np.pi**2 * (high - low) * 2000 * 0.45)
    np.testing.assert_allclose(4 * (high - low) * energy + wings, truth.mu2, rtol=5e-4)


def test_split_packet_against_direct_integration():
    opd_um, phase = np.linspace(-110, 110, 301), 0.7
    low, high = BAND_PER_UM["K"]

    def wave(wavenumber):
        z = np.pi * np.radians(8.314 / 3.6e6) * 61.48e6 * wavenumber
        disk = special.j0(z) + special.jv(2, z)
        return disk * np.cos(2 * np.pi * wavenumber * opd_um + phase) / (high - low)

    expected = integrate.quad_vec(wave, low, high)[0]
    spectrum = disk_spectrum(8.314, 61.48, "K")
    found = fringes(spectrum, np.float32([opd_um]), np.float32([phase]))[0]
    assert spectrum.visibility[0] > 0 > spectrum.visibility[-1]
    np.testing.assert_allclose(found, expected, atol=1e-4 * expected.max())


@pytest.mark.parametrize(("row", "scene"), [(0, THETA_CEN), (1, ALPHA_CEN_A)])
def test_truth_is_that_of_the_sample_night(shared_data, row, scene):
    expected = Table.read(shared_data / "nights" / "truth.ecsv")[row]
    truth = simulate_observation(scene, 0).truth
    assert (truth.file, truth.target) == (expected["file"], expected["target"])
    assert truth.baseline_m == pytest.approx(expected["baseline_m"], abs=0.002)
    assert truth.mu2 == pytest.approx(expected["mu2"], rel=5e-4)


def test_outputs_are_in_opposite_phase_and_the_phase_is_random():
    observation = quiet(n_scans=400, n_samples=101, position_scatter_um=0).observation
    first = calibrated(observation)
    np.testing.assert_allclose(calibrated(observation, 1), -first, atol=1e-6)
    assert abs(first[:, 50].mean()) < 0.15 * first[:, 50].std()


def test_single_beams_give_kappa():
    observation = quiet(kappa=(1, 2, 3, 4)).observation
    a, b = observation.beam_a, observation.beam_b
    np.testing.assert_allclose((a / a[:, 2:3]).mean(axis=(0, 2)), [1, 3, 1, 0], rtol=1e-5)
    np.testing.assert_allclose((b / b[:, 3:4]).mean(axis=(0, 2)), [2, 4, 0, 1], rtol=1e-5)


def test_dark_level_slope_and_readout_noise():
    off = simulate_observation(Scene(n_scans=1, dark_slope=3), 2).observation.off.astype(float)
    slope, level = np.polyfit(np.linspace(-0.5, 0.5, 512), off.mean(axis=0).T, 1)
    np.testing.assert_allclose(level, THETA_CEN.dark_adu, atol=0.025)
    np.testing.assert_allclose(slope, 3, atol=0.08)
    np.testing.assert_allclose(off.var(axis=0, ddof=1).mean(axis=1), 1.5**2, rtol=0.025)


def test_photon_noise():
    light = quiet(n_scans=200).observation.on
    noise = quiet(n_scans=200, photon_noise=True, readout_noise=1.5).observation.on - light
    np.testing.assert_allclose((noise**2 / (light / 6 + 1.5**2)).mean(axis=(0, 2)), 1, rtol=0.02)


def test_injection():
    beams = quiet(n_scans=3000, flux=2).observation.on[:, 2:].astype(float)
    mean = beams.mean(axis=(0, 2))
    np.testing.assert_allclose(mean, [58, 20], rtol=0.025)
    np.testing.assert_allclose(beams.std(axis=(0, 2)) / mean, 0.5, rtol=0.04)
    assert abs(np.corrcoef(beams[:, 0].ravel(), beams[:, 1].ravel())[0, 1]) < 0.04


@pytest.mark.parametrize(("lags", "slope"), [((1, 2), 2), ((200, 400), 5 / 3)])
def test_piston_structure_function(lags, slope):
    # On the longest baselines the Kolmogorov range is wide enough to show its slope.
    scene = Scene(stations=("B5", "J6"))
    opd_um = piston_um(scene, 3000, np.random.default_rng(3))
    short, long = (np.mean((opd_um[:, lag:] - opd_um[:, :-lag]) ** 2) for lag in lags)
    assert np.log2(long / short) == pytest.approx(slope, abs=0.1)


def peak_wavenumbers(observation):
    """Where each scan's Morlet transform peaks."""
    trials = np.geomspace(0.38, 0.54, 60)
    filters = np.exp(-0.5 * (6 * (np.fft.fftfreq(512, 0.43771) / trials[:, None] - 1)) ** 2)
    spectra = np.fft.fft(calibrated(observation))
    heights = [np.abs(np.fft.ifft(spectra * passed)).max(axis=1) for passed in filters]
    return trials[np.argmax(heights, axis=0)]


@pytest.mark.parametrize("strength", [0.5, 1])
def test_piston_scatters_the_fringe_frequency(strength):
    peaks = peak_wavenumbers(quiet(piston=strength, n_scans=1000).observation)
    assert peaks.std() / peaks.mean() == pytest.approx(0.033 * strength, rel=0.08)


def test_packet_positions():
    centre_um = packet_centre_um(quiet(n_scans=1000, piston=1).observation)
    assert centre_um.std() == pytest.approx(7, rel=0.07)


def test_lost_scans_have_light_but_no_fringes():
    observation = quiet(n_scans=200, lost_fraction=0.15).observation
    assert np.sum(np.abs(calibrated(observation)).max(axis=1) < 1e-5) == 30
    assert observation.on.min() > 0


def test_fringes_follow_an_uneven_triangular_ramp():
    observation = quiet(
        triangular=True, speed_ripple=0.1, position_scatter_um=0, diameter_mas=0, t2=1, n_scans=4
    ).observation
    assert observation.backward.tolist() == [False, True, False, True]
    speed = np.diff(observation.ramps_um) / 0.43771
    np.testing.assert_allclose(speed.mean(axis=1), [1, -1])
    assert np.ptp(speed[0]) == pytest.approx(0.2, rel=1e-3)
    low, high = BAND_PER_UM["K"]
    for scan, x in zip(calibrated(observation), observation.ramps_um[[0, 1, 0, 1]], strict=True):
        packet = np.sinc((high - low) * x) * np.exp(1j * np.pi * (high + low) * x)
        basis = np.stack([packet.real, packet.imag], axis=1)
        amplitudes = np.linalg.lstsq(basis, scan)[0]
        assert np.hypot(*amplitudes) == pytest.approx(1, abs=1e-4)
        np.testing.assert_allclose(basis @ amplitudes, scan, atol=1e-4)


def test_a_backward_scan_meets_the_packet_from_the_other_side():
    forward, both = quiet().observation, quiet(triangular=True).observation
    np.testing.assert_allclose(calibrated(both)[1], calibrated(forward)[1, ::-1], atol=1e-5)


def test_the_seed_decides_everything():
    scene = Scene(n_scans=3, n_calibration_scans=3)
    first, again, other = (simulate_observation(scene, seed).observation for seed in (1, 1, 2))
    for batch in ("on", "off", "beam_a", "beam_b"):
        np.testing.assert_array_equal(getattr(first, batch), getattr(again, batch))
        assert not np.allclose(getattr(first, batch), getattr(other, batch))


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("t2", 1.2),
        ("flux", -1),
        ("piston", float("nan")),
        ("n_scans", 0),
        ("n_scans", 2.5),
        ("band", "J"),
        ("stations", ("E0", "Z9")),
        ("stations", ("E0", "E0")),
        ("kappa", (1, 1, 1)),
    ],
)
def test_impossible_scenes_are_refused(name, value):
    with pytest.raises(InputError, match=f"{name} is"):
        Scene(**{name: value})


def test_the_simulator_does_not_load_jax():
    code = "import sys, vinci_jax.simulate.nights; sys.exit('jax' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], cwd=Path(__file__).parents[2], check=True)
