from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from benchmarks.coverage import coverage, run_trials
from vinci_jax import Config, InputError, reduce_observations
from vinci_jax.simulate import ALPHA_CEN_A, THETA_CEN, simulate_observation

BATCHES = ("on", "off", "beam_a", "beam_b")


def observe(seed=0, scene=THETA_CEN, **changes):
    return simulate_observation(replace(scene, **{"n_scans": 120} | changes), seed).observation


def changed(observation, change):
    return replace(observation, **{name: change(getattr(observation, name)) for name in BATCHES})


def swap_beams(observation):
    swapped = changed(observation, lambda batch: batch[:, [0, 1, 3, 2]])
    return replace(swapped, beam_a=swapped.beam_b, beam_b=swapped.beam_a)


def test_mu2_is_unbiased_and_its_intervals_cover():
    result = coverage(run_trials(THETA_CEN, 200))
    assert abs(result.bias) < 0.01
    assert 0.62 <= result.holds_mean <= 0.74


@pytest.mark.parametrize("backend", ["jax", "numpy"])
@pytest.mark.parametrize(
    "change",
    [
        lambda each: changed(each, lambda batch: batch * 1000),
        lambda each: changed(each, lambda batch: batch / 1000),
        lambda each: changed(each, lambda batch: batch * np.float32([[2], [0.3], [5], [5]])),
        lambda each: changed(each, lambda batch: batch + np.float32([[900], [-70], [3000], [5]])),
        swap_beams,
    ],
    ids=["gain", "small_gain", "gain_of_each_output", "dark_offsets", "a_with_b"],
)
def test_mu2_does_not_depend_on_the_detector(change, backend):
    before, after = reduce_observations([observe(), change(observe())], backend=backend)
    assert after.mu2 == pytest.approx(before.mu2, abs=0.02 * before.mu2_err)
    assert after.mu2_err == pytest.approx(before.mu2_err, rel=0.01)


@pytest.mark.parametrize("backend", ["jax", "numpy"])
def test_swapping_the_outputs_changes_only_the_quick_look(backend):
    pair = [observe(), changed(observe(), lambda batch: batch[:, [1, 0, 2, 3]])]
    before, after = reduce_observations(pair, backend=backend)
    same = before.scan_columns["position_um"] == after.scan_columns["position_um"]
    assert same.mean() > 0.9
    ratio = after.scan_columns["mu2_white"] / before.scan_columns["mu2_white"]
    assert np.median(np.abs(ratio[same] - 1)) < 1e-3
    assert after.mu2 == pytest.approx(before.mu2, abs=0.2 * before.mu2_err)


def test_a_result_does_not_depend_on_its_neighbours():
    (alone,) = reduce_observations([observe()])
    others = [observe(1, ALPHA_CEN_A), observe(), observe(2, n_scans=30, lost_fraction=1)]
    among = reduce_observations(others)[1]
    assert among.row == alone.row
    assert_array_equal(among.draws, alone.draws)


def test_a_result_does_not_depend_on_padding():
    def pad(batch):
        return np.concatenate([batch, np.full((20, 4, 512), np.nan, np.float32)])

    observation = replace(observe(), scan_mjd=None)
    plain, padded = reduce_observations([observation, changed(observation, pad)])
    assert (padded.mu2, padded.n_used) == (plain.mu2, plain.n_used)
    assert_array_equal(padded.draws, plain.draws)


def test_the_seed_changes_the_draws_but_not_mu2():
    (first,) = reduce_observations([observe()])
    (second,) = reduce_observations([observe()], Config().updated(bootstrap={"seed": 1}))
    assert second.mu2 == first.mu2
    assert abs(np.corrcoef(first.draws, second.draws)[0, 1]) < 0.05


def test_an_unknown_backend_is_refused():
    with pytest.raises(InputError, match="jax or numpy"):
        reduce_observations([], backend="cuda")
