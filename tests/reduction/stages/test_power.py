from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.reduction.stages import scenes
from tests.reduction.stages.scenes import (
    GRID,
    H_BAND,
    K_BAND,
    packets,
    ramp_um,
    reduce,
    with_fringes,
)
from vinci_jax import Config, InputError
from vinci_jax.reduction.grid import integration_limits, make_grid
from vinci_jax.reduction.reference import power
from vinci_jax.reduction.reference.power import window_power


@pytest.mark.parametrize(
    ("band", "step_um", "n_samples", "backend"),
    [
        ("K", scenes.STEP_UM, 512, "jax"),
        ("K", scenes.STEP_UM, 512, "numpy"),
        ("K", 0.7, 256, "numpy"),
        ("K", 0.55, 301, "numpy"),
        ("K", 0.11, 2048, "numpy"),
        ("H", 0.32, 512, "numpy"),
        ("H", 0.5, 200, "numpy"),
    ],
)
def test_a_unit_packet_gives_one(band, step_um, n_samples, backend):
    position_um = np.linspace(-3, 3, 12)[:, None]
    fringes = packets(ramp_um(n_samples, step_um) - position_um, K_BAND if band == "K" else H_BAND)
    assert reduce(with_fringes(fringes, step_um, band), backend).mu2 == pytest.approx(1, abs=2e-3)


def test_a_unit_packet_gives_one_under_the_users_curve_only():
    curve = [(2.0, 0.0), (2.15, 1.0), (2.4, 0.0)]
    response = np.interp(1e4 / K_BAND, *np.transpose(curve))
    observation = with_fringes(packets(ramp_um(), response=response))
    assert reduce(observation, passband={"k_curve": curve}).mu2 == pytest.approx(1, abs=2e-3)
    assert reduce(observation).mu2 > 1.3


@pytest.mark.parametrize("backend", ["numpy", "jax"])
def test_an_uneven_piezo_speed_is_corrected(backend):
    ramp = ramp_um() + 0.1 * 35 * np.sin(ramp_um() / 35)
    observation = with_fringes(packets(ramp))
    known = replace(observation, ramps_um=np.stack([ramp, -ramp]))
    assert reduce(known, backend).mu2 == pytest.approx(1, abs=0.01)
    assert reduce(observation, backend).mu2 < 0.93


@pytest.mark.parametrize("backend", ["numpy", "jax"])
@pytest.mark.parametrize("speed", [0.8, 1.0, 1.25])
def test_a_stretched_packet_has_stretched_widths_and_position(speed, backend):
    scans = reduce(with_fringes(packets(speed * ramp_um())), backend).scan_columns
    assert_allclose(scans["packet_width"], 1 / speed, rtol=0.02)
    assert_allclose(scans["peak_position"], speed, rtol=0.01)
    assert_allclose(scans["peak_width"], speed, rtol=0.02)


def test_white_noise_is_removed_without_bias():
    noise = np.random.default_rng(0).normal(size=(2000, GRID.n_trimmed))
    spectra, white = power.remove_white(window_power(noise * GRID.apodisation, GRID), GRID)
    left = spectra @ GRID.inside / (GRID.inside @ GRID.cell_per_cm)
    assert white.mean() == pytest.approx(1, abs=0.02)
    assert abs(left.mean()) < 3 * left.std() / np.sqrt(len(left)) < 0.02


def test_the_residual_is_the_line_under_the_peak():
    line = 3 - GRID.wavenumber_per_cm / 4000
    spectrum = (line + 100 * (GRID.inside > 1 - 1e-9)) * GRID.cell_per_cm
    expected = (line * GRID.cell_per_cm) @ GRID.inside
    assert power.linear_residual(spectrum[None], GRID)[0] == pytest.approx(expected)


def test_the_limits_grow_with_the_baseline():
    limits = [integration_limits(metres, Config().power) for metres in (16, 66, 140)]
    lower, upper = np.transpose(limits)
    assert (np.diff(lower) < 0).all() and (np.diff(upper) > 0).all()
    assert_allclose(GRID.limits_per_cm, (2000, 8000), rtol=0.01)


def test_recentring_moves_each_peak_and_wraps_nothing():
    moved = power.recentre(np.array([[1.0, 2, 9, 3], [9, 2, 1, 4]]), np.array([1, -1]))
    assert moved.tolist() == [[2, 9, 3, 0], [0, 9, 2, 1]]


@pytest.mark.parametrize(("step_um", "n_samples"), [(1.0, 512), (0.001, 512), (0.44, 32)])
def test_hopeless_sampling_is_refused(step_um, n_samples):
    with pytest.raises(InputError, match="samples"):
        make_grid("K", step_um, n_samples, None, Config())
