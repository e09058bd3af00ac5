import numpy as np
import pytest

from benchmarks.archives import fit_rows
from benchmarks.campaigns import coverage
from vinci_jax import Config
from vinci_jax.instrument.disk import disk_v2
from vinci_jax.instrument.passband import passband


def test_the_total_error_holds_the_true_diameter_despite_wrong_calibrators():
    total, statistical_alone = coverage(200)
    assert 0.62 <= total <= 0.74
    assert statistical_alone < 0.5


def test_many_baselines_do_not_average_down_their_one_calibrator():
    """A plain generalised fit would solve for the calibrator, and its error would vanish."""
    rows = [
        {
            "file": str(rank),
            "target": "star",
            "band": "K",
            "baseline_m": baseline_m,
            "v2": (v2 := float(disk_v2(4.0, baseline_m, passband("K")))),
            "v2_err_stat": 0.001,
            "v2_err_syst": 0.02 * v2,
            "v2_shared": '{"diameter:c":0.02}',
        }
        for rank, baseline_m in enumerate(np.linspace(20, 100, 200))
    ]
    (few,), (many,) = fit_rows(rows[::20], Config()), fit_rows(rows, Config())
    (shifted,) = fit_rows([row | {"v2": 1.02 * row["v2"]} for row in rows], Config())
    assert many.err_syst_mas == pytest.approx(few.err_syst_mas, rel=0.1)
    assert many.err_syst_mas == pytest.approx(4.0 - shifted.diameter_mas, rel=0.03)
