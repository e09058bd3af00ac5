"""Kernels that fail are replaced by the reference, and kernels that are wrong stop the run."""

from dataclasses import replace

import numpy as np
import pytest

from vinci_jax import Config, metrics
from vinci_jax.base.errors import DeviceError
from vinci_jax.reduction import checking
from vinci_jax.reduction.checking import DeviceCheck, compare_with_reference
from vinci_jax.reduction.reduce import estimate_on, reduce_on, twin_for
from vinci_jax.simulate import THETA_CEN, simulate_observation

ESTIMATORS = pytest.mark.parametrize("estimator", ["paper", "optimal"])


def observe(seed=0, **changes):
    return simulate_observation(replace(THETA_CEN, **{"n_scans": 60} | changes), seed).observation


def planted(change, stage="measure"):
    """The kernels, with a change to every result of one stage."""
    twin = twin_for("jax")
    original = getattr(twin, stage)
    return twin._replace(**{stage: lambda *given: list(map(change, original(*given)))})


def scaled(column, factor):
    def change(measured):
        values = getattr(measured.scans, column) * np.float32(factor)
        return measured._replace(scans=measured.scans._replace(**{column: values}))

    return change


def compared(twin, observation, estimator):
    (result,) = estimate_on(twin, [observation], Config(), estimator)
    return compare_with_reference(twin, observation, result, Config())


@ESTIMATORS
@pytest.mark.parametrize(
    ("change", "stage"),
    [
        (scaled("mu2_white", np.nan), "measure"),
        (scaled("mu2_white", [np.inf] + [1] * 59), "measure"),
        (scaled("weight", np.nan), "measure"),
        (scaled("packet_width", np.nan), "measure"),
        (lambda x: x._replace(kappa=x.kappa._replace(value=x.kappa.value * np.nan)), "measure"),
        (lambda x: x._replace(mu2=np.nan), "estimate"),
        (lambda x: x._replace(draws=x.draws * np.nan), "estimate"),
    ],
)
def test_the_reference_stands_in_for_a_value_that_is_not_finite(change, stage, estimator):
    (ours,), (plain,) = (
        reduce_on(twin, [observe()], Config(), estimator)
        for twin in (planted(change, stage), twin_for("numpy"))
    )
    assert (ours.mu2, ours.mu2_err) == pytest.approx((plain.mu2, plain.mu2_err), rel=1e-5)
    assert (ours.n_used, ours.status.codes) == (plain.n_used, ("by_reference", *plain.status.codes))


def test_the_reference_that_stands_in_gives_the_metrics_too():
    config = Config().updated(metrics={"likeness": {"weight_power": 2}, "own": metrics.chirp})
    (ours,), (sound,) = (
        reduce_on(twin, [observe(n_samples=400, opd_step_um=0.52)], config, "optimal")
        for twin in (planted(scaled("mu2_white", np.nan)), twin_for("jax"))
    )
    assert "by_reference" in ours.status
    assert ours.mu2 == pytest.approx(sound.mu2, rel=1e-5)
    for name in ("likeness", "own"):
        assert ours.scan_columns[name] == pytest.approx(sound.scan_columns[name], abs=1e-4)


@ESTIMATORS
@pytest.mark.parametrize(
    ("batches", "status"),
    [(["on", "off", "beam_a", "beam_b"], "bad_kappa"), (["on"], "wrong_flux")],
)
def test_a_dead_signal_is_still_blamed_on_the_data(batches, status, estimator):
    observation = observe()
    for name in batches:
        getattr(observation, name)[:, 2] = 0
    assert reduce_on(twin_for("jax"), [observation], Config(), estimator)[0].status == status


@ESTIMATORS
@pytest.mark.parametrize(
    ("change", "stage", "words"),
    [
        (scaled("mu2_white", 1.02), "measure", "μ² is"),
        (scaled("photometry_snr", 0), "measure", "selects or locates"),
        (lambda x: x._replace(mu2=x.mu2 * 0.98, draws=x.draws * 0.98), "estimate", "μ² is"),
        (lambda x: x._replace(draws=2 * x.draws - x.mu2), "estimate", "μ² is"),
    ],
)
def test_wrong_kernels_are_found_on_a_faint_star(change, stage, words, estimator):
    assert words in compared(planted(change, stage), observe(flux=0.4), estimator).fault


def test_a_wild_scan_on_the_other_side_of_a_cut_is_no_fault():
    def across_a_cut(measured):
        edge = measured.scans.edge_fringes.copy()
        departure = measured.scans.mu2_white - np.median(measured.scans.mu2_white)
        edge[np.argmax(np.abs(departure) * measured.scans.weight)] = 0
        return measured._replace(scans=measured.scans._replace(edge_fringes=edge))

    observation = observe(n_scans=30)
    (ours,), (plain,) = (
        reduce_on(twin, [observation], Config(), "optimal")
        for twin in (planted(across_a_cut), twin_for("numpy"))
    )
    assert abs(ours.mu2 - plain.mu2) > 0.2 * plain.mu2_err
    comparison = compared(planted(across_a_cut), observation, "optimal")
    assert (comparison.agrees, comparison.sigmas < 0.01) == (True, True)


def test_a_difference_that_ends_without_some_scans_is_recorded_but_no_fault():
    def by_coincidence(measured):
        return scaled("mu2_white", 1.01)(measured) if measured.scans.valid.all() else measured

    comparison = compared(planted(by_coincidence), observe(), "paper")
    assert (comparison.agrees, comparison.sigmas > 0.2) == (True, True)


def test_a_process_checks_until_it_has_seen_fringes_and_then_as_time_allows(monkeypatch):
    twin = twin_for("jax")
    checked = twin._replace(check=(check := DeviceCheck(twin)))

    def count_after(*observations):
        results = reduce_on(checked, observations, Config(), "paper")
        assert [x.row for x in results] == [
            x.row for x in reduce_on(twin, observations, Config(), "paper")
        ]
        return check.tally.observations

    monkeypatch.setattr(checking, "_TIME_SHARE", 0)
    dark, lit = observe(t2=0, n_scans=63), observe()
    assert [count_after(*each) for each in ([dark], [dark], [dark, lit], [lit])] == [1, 1, 2, 2]
    monkeypatch.setattr(checking, "_TIME_SHARE", 10)
    other = observe(n_samples=400)
    assert [count_after(each) for each in (lit, lit, other)] == [3, 3, 4]
    assert 0 < check.tally.worst_sigma < 0.01


def test_a_process_that_was_found_wrong_gives_nothing_more():
    twin = planted(scaled("mu2_white", 1.02))
    checked = twin._replace(check=DeviceCheck(twin))
    for seed in range(2):
        with pytest.raises(DeviceError, match=r"jax \d+\.\d+.*--backend numpy"):
            reduce_on(checked, [observe(seed)], Config(), "paper")
    assert checked.check.tally.observations == 1


def test_a_retrial_that_the_reference_made_acquits_nothing():
    def wrong_or_failing(measured):
        return scaled("mu2_white", 1.2 if measured.scans.valid.all() else np.nan)(measured)

    assert not compared(planted(wrong_or_failing), observe(), "paper").agrees


def test_kernels_that_keep_no_scan_of_one_setup_are_found_among_sound_results(monkeypatch):
    def emptied(measured):
        return scaled("weight", measured.dark.level.shape[1] != 400)(measured)

    monkeypatch.setattr(checking, "_TIME_SHARE", 0)
    twin = planted(emptied)
    checked = twin._replace(check=DeviceCheck(twin))
    reduce_on(checked, [observe()], Config(), "optimal")
    with pytest.raises(DeviceError, match="selects or locates"):
        reduce_on(checked, [observe(), observe(n_samples=400)], Config(), "optimal")


def test_a_hot_sample_raises_no_alarm():
    observation = observe(flux=0.3, n_scans=200)
    observation.on[3, 2, 256] = 65_000
    assert compared(twin_for("jax"), observation, "optimal").agrees
