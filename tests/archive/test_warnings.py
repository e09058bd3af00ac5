"""What a user is told after a run."""

import pytest


@pytest.mark.parametrize(
    ("estimator", "warned"), [("", False), ("optimal", False), ("paper", True)]
)
def test_a_table_is_warned_only_of_the_estimator_that_it_states(cli, tmp_path, estimator, warned):
    (tmp_path / "mu2.csv").write_text(
        "target,mjd,baseline_m,mu2,mu2_err,status,estimator\n"
        f"HD123139,52470.06,65.9,0.088,0.0005,ok,{estimator}\n"
        f"HD1,52470.08,61.5,0.2,0.002,window_loss,{estimator}\n"
    )
    result = cli("calibrate", tmp_path / "mu2.csv", "-o", tmp_path / "out")
    assert result.exit_code == 0
    assert ("biased by more than its error in 1 of" in result.stderr) == warned
