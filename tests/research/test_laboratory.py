"""reselect, sweep, compare and train, on a small simulated archive."""

import json
import shutil
from dataclasses import replace

import jax
import numpy as np
import pytest
from astropy.table import Table

import vinci_jax
from vinci_jax import research
from vinci_jax.archive.workers import local, process
from vinci_jax.config import model as models
from vinci_jax.simulate.files import RawFormat
from vinci_jax.simulate.nights import simulate_nights

STRICT = "[selection]\nmax_jump_um = 12\nclip_sigma = 2.5\n[metrics.imbalance]\nmax = 1.8\n"


@pytest.fixture(scope="module", autouse=True)
def in_this_process():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            local,
            "run_locally",
            lambda tasks, *_, **__: (process.run_night(each) for each in tasks),
        )
        yield


@pytest.fixture(scope="module")
def lab(cli, tmp_path_factory):
    """Reduced with a user's metric, which lies beside the settings."""
    folder = tmp_path_factory.mktemp("lab")
    simulate_nights(
        folder / "raw",
        8,
        n_scans=150,
        raw_format=RawFormat(rows="scan", counts="uint16"),
        conditions=lambda scene: replace(
            scene,
            flux=0.4,
            lost_fraction=0.04,
            injection_contrast=0.8,
            stations=("E0", "G0"),
            diameter_mas=5.305,
        ),
    )
    (folder / "lab_metrics.py").write_text(
        "import jax.numpy as jnp\n\n"
        "def imbalance(scan):\n    return jnp.log(scan.p_a.mean() / scan.p_b.mean())\n"
    )
    (folder / "base.toml").write_text('[metrics.imbalance]\nfunction = "lab_metrics:imbalance"\n')
    (folder / "strict.toml").write_text(STRICT + 'function = "lab_metrics:imbalance"\n')
    for name in ("base", "strict"):
        result = cli(
            "reduce", folder / "raw", "-o", folder / name, "--config", folder / f"{name}.toml"
        )
        assert result.exit_code == 0, result.stderr
    shutil.move(folder / "raw", folder / "gone")
    return folder


def tables(out):
    paths = [*out.glob("*.ecsv"), *out.glob("nights/*/*.parquet")]
    return {str(path.relative_to(out)): path.read_bytes() for path in paths}


def test_reselect_gives_the_tables_of_reduce_without_the_raw_files(cli, lab, tmp_path):
    assert cli("reselect", lab / "base", "-o", tmp_path / "same").exit_code == 0
    assert tables(tmp_path / "same") == tables(lab / "base")
    (tmp_path / "strict.toml").write_text(STRICT)
    assert (
        cli(
            "reselect",
            lab / "base",
            "-o",
            tmp_path / "strict",
            "--config",
            tmp_path / "strict.toml",
        ).exit_code
        == 0
    )
    assert tables(tmp_path / "strict") == tables(lab / "strict") != tables(lab / "base")


@pytest.mark.parametrize(
    "text",
    [
        "[wavelet]\nscales = 40",
        "[metrics.chirp]\nmax = 1",
        "[quality]\nmax_dark_drift = 0.001",
        "[quality]\nmax_frequency_offset = 0.11",
    ],
)
def test_reselect_refuses_what_needs_the_raw_files(cli, lab, tmp_path, text):
    (tmp_path / "s.toml").write_text(text)
    result = cli("reselect", lab / "base", "-o", tmp_path / "out", "--config", tmp_path / "s.toml")
    assert (result.exit_code, "use `reduce`" in result.stderr) == (2, True)


def test_an_edited_metric_counts_as_another_setting(cli, lab, tmp_path):
    shutil.copy(lab / "base.toml", tmp_path)
    (tmp_path / "lab_metrics.py").write_text("def imbalance(scan):\n    return scan.p_a.mean()\n")
    result = cli("reduce", lab / "gone", "-o", lab / "base", "--config", tmp_path / "base.toml")
    assert (result.exit_code, "metrics.imbalance" in result.stderr) == (2, True)


def test_a_sweep_equals_a_reselection_at_each_point(lab):
    results = vinci_jax.open_results(lab / "base")
    some = list(results.reductions())[:5]
    grid = {"max_jump_um": [8, 20], "imbalance.min": [0.5, -np.inf, 99], "p_a.weight_power": [0, 1]}
    research.reselect(some, results.config)
    with jax.no_tracing():
        table = research.sweep(some, grid, results.config)
    assert len(table) == 60
    assert 20 <= table["mu2"].mask.sum() < 60
    for rank, point in enumerate(table[:12]):
        config = results.config.updated(
            selection={"max_jump_um": point["max_jump_um"]},
            metrics={
                "imbalance": {"min": point["imbalance.min"]},
                "p_a": {"weight_power": float(point["p_a.weight_power"])},
            },
        )
        again = research.reselect(some, config)
        for name in ("n_used", "mu2", "mu2_err", "status"):
            assert table[name][rank::12].tolist() == [each.row[name] for each in again]
    summary, figure = research.summarise_sweep(table)
    assert summary["shift (%)"].mask.tolist() == (summary["observations with a μ²"] == 0).tolist()
    assert len(figure.axes[1].containers) == 6


def test_a_sweep_withholds_what_reduce_does_and_agrees_with_compare(lab):
    results, truth = vinci_jax.open_results(lab / "base"), lab / "gone/truth.ecsv"
    grid = {"peak_snr.min": [-np.inf]}
    summary, _ = research.summarise_sweep(
        research.sweep(results.reductions(), grid, results.config, truth)
    )
    same = research.compare(results, results, truth)
    measures = {row["measure"]: row["first"] for row in same.table}
    for name in ("bias (%)", "scatter (%)", "repeatability of the halves (%)"):
        assert summary[name][0] == pytest.approx(measures[name], rel=1e-4)
    assert same.verdict.startswith("The two cannot be told apart")
    assert "consecutive" in same.missing["repeatability (%)"]
    assert not same.differences["difference"].any()
    blind = results.config.updated(quality={"detection_snr": 1e6})
    table = research.sweep(results.reductions(), grid, blind)
    assert table["mu2"].mask.all()
    assert all("no_fringes" in each for each in table["status"])


def test_a_swept_threshold_acts_though_the_settings_turn_it_off(lab):
    results = vinci_jax.open_results(lab / "base")
    config = results.config.updated(selection={"piston": False})
    first = next(results.reductions())
    tight, wide = research.sweep([first], {"packet_width": [0.1, np.inf]}, config)["n_used"]
    assert tight < wide == research.reselect([first], config)[0].n_used
    beyond_settings = {"clip_sigma": [0.5], "max_residual": [np.inf]}
    assert 0 < research.sweep([first], beyond_settings, config)["n_used"][0] < wide / 2


def test_compare_measures_what_it_says(cli, lab, tmp_path):
    (tmp_path / "open.toml").write_text(
        "[selection]\npiston = false\nmax_jump_um = inf\nclip_sigma = inf\n"
    )
    cli("reselect", lab / "base", "-o", tmp_path / "open", "--config", tmp_path / "open.toml")
    table, _ = research.compare(
        lab / "base", tmp_path / "open", lab / "gone/truth.ecsv", "peak_snr"
    )
    base, opened = ({row["measure"]: row[name] for row in table} for name in ("base", "open"))
    rows, truth = Table.read(lab / "base/observations.ecsv"), Table.read(lab / "gone/truth.ecsv")
    assert base["bias (%)"] == pytest.approx(100 * np.mean(rows["mu2"] / truth["mu2"] - 1))
    inside = (rows["mu2"] - rows["mu2_err_minus"] <= truth["mu2"]) & (
        truth["mu2"] <= rows["mu2"] + rows["mu2_err_plus"]
    )
    assert base["coverage of the 68% interval (%)"] == pytest.approx(100 * inside.mean())
    t2 = rows["t2"][rows["role"] == "calibrator"].reshape(-1, 2)
    expected = 100 * np.sqrt(np.mean(t2.var(axis=1, ddof=1) / t2.mean(axis=1) ** 2))
    assert base["scatter of T² in a night (%)"] == pytest.approx(expected)
    scans = vinci_jax.open_results(tmp_path / "open").scans(columns=["scan", "rejection"])
    kept = scans[scans["rejection"] == 0]
    lost = {row["file"]: row["lost_scans"].split(",") for row in truth}
    false_share = np.mean([str(row["scan"]) in lost[row["file"]] for row in kept])
    assert opened["kept scans with no fringes (%)"] == pytest.approx(100 * false_share)
    assert base["kept scans with no fringes (%)"] < 1 < 100 * false_share
    assert opened["bias (%)"] < -2
    assert opened["μ² at high less low peak_snr (%)"] > 10
    result = cli("compare", lab / "base", tmp_path / "open", "--plot", tmp_path / "plot.png")
    assert "The second moves μ² by -" in result.stdout.splitlines()[0]
    assert (result.exit_code, "bias (%)" in result.stdout, (tmp_path / "plot.png").exists()) == (
        0,
        False,
        True,
    )


def test_repeatability_of_consecutive_batches():
    from vinci_jax.research.judging import _repeats

    def row(mjd, mu2, target="a", baseline_m=60.0):
        return {"mjd": mjd, "mu2": mu2, "target": target, "baseline_m": baseline_m} | {
            "setup": "K",
            "mu2_err": 0.01,
            "v2_model": None,
        }

    rows = [
        row(0, 0.51),
        row(0.01, 0.49),
        row(0.02, 0.3, "b"),
        row(0.03, 0.2, "b", 65.0),
        row(1, 0.1, "b", 65.0),
    ]
    assert _repeats(rows) == ([pytest.approx(0.04 / 2**0.5)], [pytest.approx(2**0.5)])


def test_training_helps_on_other_nights_and_its_model_serves_both_commands(cli, lab, tmp_path):
    """The stored weights are spoilt on purpose, so that there is something to learn."""
    (tmp_path / "bad.toml").write_text("[metrics.photometry_snr]\nweight_power = -3\n")
    cli("reselect", lab / "base", "-o", tmp_path / "bad", "--config", tmp_path / "bad.toml")
    model = tmp_path / "model.json"
    assert cli("train", tmp_path / "bad", "-o", model, "--steps", 80).exit_code == 0
    validation = json.loads(model.read_text())["validation"]
    assert (validation["training"]["observations"], len(validation["held_out_nights"])) == (18, 2)
    assert validation["held_out"]["error_ratio"] < 0.7

    assert (
        cli("reselect", tmp_path / "bad", "-o", tmp_path / "learnt", "--model", model).exit_code
        == 0
    )
    truth = Table.read(lab / "gone/truth.ecsv")["mu2"]
    bad, learnt = (Table.read(tmp_path / name / "observations.ecsv") for name in ("bad", "learnt"))
    assert np.std(learnt["mu2"] / truth) < 0.8 * np.std(bad["mu2"] / truth)
    options = ("--config", tmp_path / "bad.toml", "--model", model)
    assert (
        cli("reduce", lab / "gone/2002-07-14", "-o", tmp_path / "direct", *options).exit_code == 0
    )
    assert list(Table.read(tmp_path / "direct/observations.ecsv")["mu2"]) == pytest.approx(
        list(learnt["mu2"][:3]), rel=1e-5
    )
    refused = cli(
        "reduce", lab / "gone", "-o", tmp_path / "x", "--model", model, "--estimator", "optimal"
    )
    assert "trained on results of the paper estimator" in refused.stderr
    model.write_text(model.read_text()[:-40])
    assert (
        "is not a model"
        in cli("reselect", lab / "base", "-o", tmp_path / "y", "--model", model).stderr
    )


def test_no_feature_sees_a_scans_own_fringes():
    from vinci_jax.simulate import Scene, simulate_observation

    observation = simulate_observation(Scene(n_scans=101, position_scatter_um=0)).observation
    on = observation.on.copy()
    swing = 0.3 * np.diff(on[7, 0] - on[7, 1], prepend=on[7, 0, 0] - on[7, 1, 0])
    on[7, :2] += [swing, -swing]
    before, after = (
        each.scan_columns
        for each in vinci_jax.reduce_observations([observation, replace(observation, on=on)])
    )
    assert abs(after["mu2"][7] / before["mu2"][7] - 1) > 0.3
    np.testing.assert_allclose(
        *(models.features(each, models.FEATURES)[7] for each in (before, after)), atol=0.03
    )
