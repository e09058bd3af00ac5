from dataclasses import replace

import numpy as np
import pytest

from vinci_jax import Config, InputError, Observation, Rejection, reduce_observations
from vinci_jax.config.metrics import SHIPPED
from vinci_jax.instrument.passband import passband
from vinci_jax.reduction.wavelets import reference_packet
from vinci_jax.simulate import THETA_CEN, simulate_observation

PAPERS = ("packet_width", "peak_position", "peak_width")
EVERY = Config().updated(
    metrics={name: {} for name in SHIPPED}
    | {f"own_{name}": {"function": f"vinci_jax.metrics:{name}"} for name in PAPERS}
)
STEP_UM = 0.44
OPD_UM = (np.arange(512) - 256) * STEP_UM


def observed(warps, tilts):
    """Noise-free packets with the OPD x + warp·x², under a flux that changes by tilt a µm."""
    packets = np.array(
        [reference_packet(passband("K"), OPD_UM + each * OPD_UM**2) for each in warps]
    )
    flux = 100 * np.exp(np.outer(tilts, OPD_UM))

    def signals(a, b, fringes=0):
        return np.stack([a + b + fringes, a + b - fringes, a, b], axis=1)

    return Observation.from_arrays(
        on=signals(flux, flux, flux * packets),
        off=signals(0 * flux, 0 * flux),
        beam_a=signals(flux, 0 * flux),
        beam_b=signals(0 * flux, flux),
        opd_step_um=STEP_UM,
    )


def test_the_shipped_metrics_on_known_packets():
    warps = np.array([0, 0.002, -0.002, 0.004, 0])
    (result,) = reduce_observations([observed(warps, [0, 0, 0, 0, 0.005])], EVERY)
    scans = result.scan_columns
    # The ridge lags the true chirp, 20·warp, since each wavelet averages over part of the packet.
    assert scans["chirp"][0] == pytest.approx(0, abs=1e-3)
    assert scans["chirp"][1:4] / (20 * warps[1:4]) == pytest.approx(0.85, abs=0.15)
    assert scans["likeness"][0] == pytest.approx(1, abs=1e-3)
    for name in ("likeness", "concentration"):
        assert scans[name][0] > scans[name][1] > scans[name][3]
    assert scans["photometric_stability"][[0, 4]] == pytest.approx(
        [1, np.exp(-0.005 * 96 * STEP_UM)], rel=2e-3
    )
    assert scans["flux_variation"][[0, 4]] == pytest.approx(
        [0, 0.005 * 101 * STEP_UM / 12**0.5], abs=1e-3
    )
    for name in PAPERS:
        assert scans[f"own_{name}"] == pytest.approx(scans[name], rel=1e-4)


@pytest.fixture(scope="module")
def observation():
    return simulate_observation(replace(THETA_CEN, n_scans=100)).observation


def test_a_metric_cuts_and_weights(observation):
    rules = {"chirp": {"min": -0.02, "max": 0.02}, "photometric_stability": {"weight_power": 2}}
    (plain,), (ruled,) = (
        reduce_observations([observation], each) for each in (EVERY, EVERY.updated(metrics=rules))
    )
    scans = ruled.scans
    cut = np.abs(scans["chirp"]) > 0.02
    assert 0 < cut.sum() < 90
    assert list(scans["rejection"] & int(Rejection.METRIC) > 0) == list(cut)
    kept = scans[scans["rejection"] == 0]
    weights = plain.scans["weight"][kept["scan"]] * kept["photometric_stability"] ** 2
    assert ruled.mu2 == pytest.approx(np.average(kept["mu2"], weights=weights), rel=1e-5)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("return scan.signal", "return one real number"),
        ("return 1.0 if scan.p_a.mean() > 0 else 0.0", "jnp.where in place of `if`"),
        ("return scan.flux", "AttributeError"),
        ("return (", "cannot be loaded (SyntaxError"),
    ],
)
def test_a_faulty_metric_is_named(observation, tmp_path, monkeypatch, body, message):
    monkeypatch.syspath_prepend(tmp_path)
    module = f"faulty_{abs(hash(body))}"
    (tmp_path / f"{module}.py").write_text(f"def metric(scan):\n    {body}\n")
    with pytest.raises(InputError, match=f"{module}:metric") as error:
        reduce_observations(
            [observation], Config().updated(metrics={"m": {"function": f"{module}:metric"}})
        )
    assert message in str(error.value)


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ({"chrip": {}}, "did you mean chirp"),
        ({"chirp": {"maximum": 1}}, "no setting 'maximum'"),
        ({"weight": {"function": "a:b"}}, "already have a column"),
        ({"mine": {"function": "a.py"}}, "module:function"),
    ],
)
def test_a_mistyped_rule_is_named(rules, message):
    with pytest.raises(InputError, match=message):
        Config().updated(metrics=rules)
