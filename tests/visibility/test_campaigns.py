from benchmarks.campaigns import coverage


def test_the_total_error_holds_the_true_diameter_despite_wrong_calibrators():
    total, statistical_alone = coverage(200)
    assert 0.62 <= total <= 0.74
    assert statistical_alone < 0.5
