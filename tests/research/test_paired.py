"""The verdict of `compare`, on made-up values of scans and observations."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from vinci_jax.research import paired


def departures(random, ratio, count=100):
    """The selections keep mostly the same scans, so their noise has a correlation of 0.5."""
    shared, own = random.normal(size=count), random.normal(size=(2, count))
    return (shared + own) / 2**0.5 * [[1], [ratio]]


def without_truth(halves, shift=0.0, clipped=0.0):
    return {
        paired.HALVES: paired.paired(np.sqrt, halves**2),
        paired.SHIFT: paired.paired(np.positive, halves + np.array([[0], [shift]])),
        paired.CLIPPED: paired.Paired(0, clipped),
    }


@pytest.mark.parametrize("measures", [paired.against_truth, without_truth])
def test_false_verdicts_are_rare_and_a_real_gain_is_found(measures):
    random = np.random.default_rng(0)

    def share(ratio, opening):
        said = [paired.verdict(measures(departures(random, ratio))) for _ in range(1000)]
        return np.mean([each.startswith(opening) for each in said])

    assert share(1, "The second is") <= 0.07
    assert share(0.75, "The second is better") >= 0.8
    assert share(1 / 0.75, "The second is worse") >= 0.8


def test_the_error_of_a_mean_difference_is_students():
    values = departures(np.random.default_rng(1), 2, 12)
    result = paired.paired(np.positive, values)
    assert result.difference / result.error == pytest.approx(stats.ttest_rel(*values[::-1])[0])


def test_what_less_scatter_costs_is_said():
    values = departures(np.random.default_rng(2), 0.3)
    for bias, word in ((0.5, "better"), (2, "worse")):
        said = paired.verdict(paired.against_truth(values + np.array([[0], [bias]])))
        assert said.startswith(f"The second is {word}")
        assert "second is more biased" in said
    said = paired.verdict(without_truth(values, shift=2, clipped=5), lost=7)
    assert all(each in said for each in ("moves μ²", "second clips", "second drops 7"))
    assert "a verdict takes 8" in paired.verdict(paired.against_truth(values[:, :3]))


def test_the_halves_show_the_scatter_of_the_whole():
    random, weight = np.random.default_rng(3), np.linspace(0.1, 2, 60)
    scans = {"weight": weight, "rejection": np.zeros(60)}
    halves = [
        paired.halves_departure(SimpleNamespace(row={"mu2": 0.5}, scan_columns=scans | {"mu2": x}))
        for x in random.normal(0.5, 0.05 / weight**0.5, (2000, 60))
    ]
    assert np.std(halves) == pytest.approx(0.1 / weight.sum() ** 0.5, rel=0.05)
