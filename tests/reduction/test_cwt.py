import warnings

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from vinci_jax import InputError, cwt

STEP_UM = 0.2
OPD_UM = (np.arange(512) - 256) * STEP_UM
WAVENUMBERS = np.geomspace(1500, 14000, 64)
PACKET = np.exp(-0.5 * (OPD_UM / 6) ** 2) * np.cos(2 * np.pi * OPD_UM / 2.2)


def test_matches_pycwt():
    with warnings.catch_warnings():
        # pycwt's own source raises warnings when it is compiled.
        warnings.simplefilter("ignore")
        pycwt = pytest.importorskip("pycwt")
        signal = PACKET + np.random.default_rng(0).normal(0, 0.1, 512)
        expected = pycwt.cwt(signal, STEP_UM, wavelet=pycwt.Morlet(6), freqs=WAVENUMBERS / 1e4)[0]
    assert_allclose(cwt(signal, STEP_UM, WAVENUMBERS)[:60], expected[:60], atol=1e-5)


def test_conserves_energy():
    power = np.abs(np.asarray(cwt(PACKET, STEP_UM, WAVENUMBERS))) ** 2
    scale = (6 + np.sqrt(38)) / (4 * np.pi * WAVENUMBERS * 1e-4 * STEP_UM)
    omega = np.linspace(0.5, 14, 10_000)
    admissibility = np.sum(np.sqrt(np.pi) * np.exp(-((omega - 6) ** 2)) / omega) * np.ptp(omega[:2])
    energy = (power.sum(axis=1) / scale).sum() * np.log(WAVENUMBERS[1] / WAVENUMBERS[0])
    assert energy / admissibility == pytest.approx((PACKET**2).sum(), rel=1e-4)


def test_white_noise_has_unit_power():
    noise = np.random.default_rng(0).normal(size=(400, 512))
    power = np.abs(np.asarray(cwt(noise, STEP_UM, WAVENUMBERS[::8]))) ** 2
    assert_allclose(power.mean(axis=(0, 2)), 1, atol=0.07)


def test_a_stack_can_be_traced_and_equals_its_rows():
    gains = np.arange(1, 21).reshape(4, 5, 1)
    stack = jax.jit(lambda signals: cwt(signals, STEP_UM, WAVENUMBERS))(gains * PACKET)
    one = np.asarray(cwt(PACKET, STEP_UM, WAVENUMBERS))
    assert_allclose(np.asarray(stack) / gains[..., None], np.tile(one, (4, 5, 1, 1)), atol=1e-5)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((PACKET + 0j, STEP_UM, WAVENUMBERS), "real"),
        ((PACKET, 0, WAVENUMBERS), "opd_step_um"),
        ((PACKET, STEP_UM, [-1.0]), "positive"),
    ],
)
def test_bad_arguments_are_refused(arguments, cause):
    with pytest.raises(InputError, match=cause):
        cwt(*arguments)


@pytest.mark.parametrize("n_samples", [64, 101])
def test_the_compiled_transform_equals_the_one_in_blocks(n_samples):
    signals = np.random.default_rng(0).normal(size=(3, 700, n_samples))

    def transform(x):
        return cwt(x, 0.44, np.geomspace(2000, 11000, 9))

    np.testing.assert_allclose(jax.jit(transform)(signals), transform(signals), atol=1e-5)
