from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

from tests.reduction.stages.scenes import observe, packets, ramp_um, reduce, with_fringes
from vinci_jax.schema.status import NO_MU2, QUALITY, split_status

BY_CHANCE = {"skewed", "kurtosis"}


def flags(result):
    return set(split_status(result.status))


def edited(batch, index, factor):
    observation = observe()
    getattr(observation, batch)[index] *= factor
    return observation


def with_pickup():
    observation = observe()
    phase = np.random.default_rng(0).uniform(0, 2 * np.pi, (100, 1))
    observation.off[:, 0] += 0.5 * np.sin(1.3 * np.arange(512) + phase)
    return observation


def with_contrasts(mu2):
    return with_fringes(np.sqrt(mu2)[:, None] * packets(ramp_um(), n_scans=len(mu2)))


def with_red_noise():
    observation = observe(flux=3)
    walk = np.random.default_rng(0).normal(0, 15, (120, 512)).cumsum(axis=1)
    observation.on[:, 0] += walk - walk.mean(axis=1, keepdims=True)
    return observation


def with_saturation():
    observation = observe(flux=3, n_scans=300, diameter_mas=1)
    np.minimum(observation.on, 300, out=observation.on)
    return observation


WITHOUT_MU2 = {
    "bad_kappa": lambda: replace(observe(), beam_b=observe(1).off),
    "wrong_flux": lambda: edited("on", np.s_[:, 0], 0.5),
    "too_few_scans": lambda: observe(n_scans=9),
    "no_fringes": lambda: observe(lost_fraction=1),
    "wrong_frequency": lambda: with_fringes(packets(1.25 * ramp_um())),
}
DOUBTFUL = {
    "few_scans": lambda: observe(n_scans=25),
    "faint_fringes": lambda: observe(t2=0.04, n_scans=300),
    "window_loss": lambda: observe(delay_m=130),
    "deep_fades": lambda: observe(injection_hz=15, injection_contrast=0.9),
    "bad_samples": lambda: edited("on", np.s_[3, 0, 7], np.nan),
    "many_bad_samples": lambda: edited("on", np.s_[:20, 0, 7], np.nan),
    "coloured_noise": with_pickup,
    "poor_kappa": lambda: replace(observe(), beam_b=observe(flux=0.02).beam_b),
    "flux_mismatch": lambda: edited("on", np.s_[:, 0], 1.07),
    "detector_bias": lambda: observe(flux=10, bend_per_adu=5e-5),
    "frequency_offset": lambda: with_fringes(packets(1.08 * ramp_um())),
    "flux_dependent": with_saturation,
    "steep_background": with_red_noise,
    "skewed": lambda: with_contrasts(0.2 + 0.3 * np.linspace(0, 1, 200) ** 3),
    "kurtosis": lambda: with_contrasts(np.linspace(0.2, 0.5, 200)),
    "null_possible": lambda: observe(diameter_mas=8.314, flux=10),
}


def test_every_code_has_a_case():
    assert set(WITHOUT_MU2) == set(NO_MU2)
    assert {*DOUBTFUL, "power_outside_limits"} >= set(QUALITY)


@pytest.mark.parametrize("backend", ["numpy", "jax"])
@pytest.mark.parametrize("reason", WITHOUT_MU2)
def test_a_meaningless_mu2_is_withheld(reason, backend):
    result = reduce(WITHOUT_MU2[reason](), backend)
    assert result.status == reason
    assert np.isnan(result.mu2) and np.isnan(result.mu2_err)


@pytest.mark.parametrize("flag", DOUBTFUL)
def test_a_doubtful_mu2_is_flagged(flag):
    result = reduce(DOUBTFUL[flag](), "jax")
    assert flag in flags(result)
    assert result.mu2 > 0


def test_the_packets_offset_is_recorded():
    result = reduce(with_fringes(packets(ramp_um() - 25)), "jax")
    assert result.row["packet_offset_um"] == pytest.approx(25, abs=1.5)


def test_limits_that_cut_into_the_peak_are_flagged():
    observation = observe(piston=3, flux=3)
    narrow = reduce(observation, "jax", power={"lower": 0.9, "upper": 1.15})
    assert "power_outside_limits" in flags(narrow)
    assert "power_outside_limits" not in flags(reduce(observation, "jax"))


def test_fringes_so_faint_that_mu2_is_a_sixth_too_high_give_none():
    assert reduce(observe(t2=0.018, n_scans=500), "jax").status == "no_fringes"


@pytest.mark.parametrize("seed", range(5))
def test_good_data_raise_no_flag(seed):
    assert flags(reduce(observe(seed, n_scans=500), "jax")) <= BY_CHANCE


def test_a_normal_histogram_raises_no_flag():
    assert (
        reduce(with_contrasts(norm.ppf(np.linspace(0.004, 0.996, 200), 0.3, 0.03))).status == "ok"
    )


@pytest.mark.parametrize("piston", [True, False])
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"n_samples": 128},
        {"n_samples": 2048},
        {"opd_step_um": 0.7},
        {"opd_step_um": 0.15, "n_samples": 1024},
        {"band": "H", "opd_step_um": 0.32},
        {"flux": 30, "injection_hz": 30},
        {"n_scans": 100},
    ],
    ids=str,
)
def test_pure_noise_never_gives_mu2(changes, piston):
    for seed in range(3):
        scene = {"lost_fraction": 1, "n_scans": 20, "n_calibration_scans": 20} | changes
        assert np.isnan(reduce(observe(seed, **scene), selection={"piston": piston}).mu2)
