"""Columns from outside, the sequence of reductions, and the figure of one scan."""

import shutil

import numpy as np
import pytest
from astropy.table import Table, vstack

import vinci_jax
from vinci_jax import Config, InputError, figures, research
from vinci_jax.archive.workers import local, process
from vinci_jax.reduction.verdict import checks
from vinci_jax.schema.status import Rejection
from vinci_jax.simulate.nights import simulate_nights

RULE = {"min": 0.9, "weight_power": 2}
METRIC = "def ratio(scan):\n    return scan.p_a.mean() / scan.p_b.mean()\n"


@pytest.fixture(scope="module", autouse=True)
def in_this_process():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            local, "run_locally", lambda tasks, *_, **__: (process.run_night(x) for x in tasks)
        )
        yield


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    folder = tmp_path_factory.mktemp("scores")
    simulate_nights(folder / "raw", 2, n_observations=2, n_scans=60)
    (folder / "score_metrics.py").write_text(METRIC)
    (folder / "base.toml").write_text('[metrics.ratio]\nfunction = "score_metrics:ratio"\n')
    (folder / "cut.toml").write_text("[metrics.score]\nmin = 0.9\nweight_power = 2\n")
    vinci_jax.reduce_archive(folder / "raw", folder / "base", config=folder / "base.toml")
    return folder


@pytest.fixture(scope="module")
def base(lab):
    return vinci_jax.open_results(lab / "base")


@pytest.fixture
def scores(base):
    table = base.scans(columns=["scan", "ratio"])
    table.rename_column("ratio", "score")
    return table[np.random.default_rng(1).permutation(len(table))]


def assert_same(ours, theirs):
    assert len(ours) == len(theirs) > 0
    for one, other in zip(ours, theirs, strict=True):
        assert (one.mu2, one.mu2_err) == (other.mu2, other.mu2_err)
        for name in ("rejection", "weight"):
            np.testing.assert_array_equal(one.scan_columns[name], other.scan_columns[name])


def written(out):
    """The time alone would not do, since it is kept in whole seconds."""
    paths = sorted(out.glob("nights/*/scans.parquet"))
    return [(path.stat().st_mtime_ns, path.read_bytes()) for path in paths]


def test_a_column_from_outside_selects_as_a_metric_does(lab, base, tmp_path):
    by_metric = base.config.updated(metrics={"ratio": RULE})
    expected = vinci_jax.reduce_archive(lab / "raw", tmp_path / "metric", config=by_metric)
    assert 0 < np.mean(expected.scans()["rejection"] & Rejection.METRIC > 0) < 1
    config = base.config.updated(metrics={"score": RULE})
    columns = {"score": [each.scan_columns["ratio"].tolist() for each in base.reductions()]}
    in_memory = research.reselect(base.reductions(), config, columns=columns)
    assert_same(in_memory, research.reselect(base.reductions(), by_metric))
    stored = research.reselect_archive(base, tmp_path / "out", config=config, columns=columns)
    assert_same(stored.reductions(), expected.reductions())


@pytest.mark.parametrize("kind", ["csv", "ecsv", "parquet", "fits"])
def test_a_table_is_matched_by_file_and_scan(cli, lab, base, scores, tmp_path, kind):
    path = tmp_path / f"scores.{kind}"
    if kind == "parquet":
        import pyarrow.parquet as pq
        from pyarrow import table

        pq.write_table(table({name: scores[name].tolist() for name in scores.colnames}), path)
    else:
        scores.write(path)
    done = cli("reselect", base.folder, "-o", tmp_path / "out", "--columns", path)
    assert done.exit_code == 0, done.stderr
    stored = vinci_jax.open_results(tmp_path / "out").scans()
    np.testing.assert_array_equal(stored["score"], stored["ratio"])


def test_the_folder_keeps_the_values_and_follows_their_changes(lab, base, scores, tmp_path):
    first, second = tmp_path / "first", tmp_path / "second"

    def run():
        research.reselect_archive(base, first, columns=scores)
        return research.reselect_archive(first, second, config=lab / "cut.toml")

    results = run()
    assert len(research.sweep(results.reductions(), {"score.min": [1]}, results.config)) == 4
    research.compare(first, second, metric="score")
    vinci_jax.calibrate(first)
    before = written(first) + written(second)
    run()
    assert written(first) + written(second) == before
    scores["score"][scores["file"] == base.observations["file"][-1]] = np.nan
    assert run().reductions()[-1].n_used == 0
    after = written(first) + written(second)
    assert [x == y for x, y in zip(before, after, strict=True)] == [True, False] * 2


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x: x[1:], "has no row for scan"),
        (lambda x: vstack([x, x[:1]]), "more than one row"),
        (lambda x: Table(dict(x.columns) | {"scan": x["scan"] + 1}), "has no scan 60"),
        (lambda x: Table(dict(x.columns) | {"scan": x["scan"] / 2}), "has no scan"),
        (lambda x: Table(dict(x.columns) | {"file": ["x"] * len(x)}), "no observation 'x'"),
        (lambda x: Table(dict(x.columns) | {"score": ["x"] * len(x)}), "columns of numbers"),
        (lambda x: Table(x, names=["file", "scan", "weight"]), "standard column"),
        (lambda x: Table(x, names=["file", "scan", "ratio"]), "of a metric"),
        (lambda x: x["file", "score"], "give file, scan"),
        (lambda x: {"score": [np.ones(60)]}, "1 arrays for 4"),
        (lambda x: {"score": np.ones((4, 59))}, "has 60 scans"),
        (lambda x: {"score": np.ones((4, 60), complex)}, "real numbers"),
        (lambda x: None, "reselect --columns"),
    ],
)
def test_faulty_columns_are_named_before_anything_is_written(
    lab, base, scores, tmp_path, change, message
):
    with pytest.raises(InputError, match=message):
        research.reselect_archive(
            base, tmp_path / "out", config=lab / "cut.toml", columns=change(scores)
        )
    assert not (tmp_path / "out").exists()


def test_reductions_are_a_sequence(base):
    reductions, files = base.reductions(), list(base.observations["file"])
    assert [next(reductions).row["file"] for _ in files] == files
    assert next(reductions, None) is None
    for which in (slice(None), slice(None), slice(1, 3), slice(None, None, -2)):
        assert [each.row["file"] for each in reductions[which]] == files[which]
    assert [each.row["file"] for each in [*reductions, *reductions]] == files * 2
    assert (len(reductions), reductions[-1].row["file"]) == (4, files[-1])


def test_an_unrelated_function_leaves_the_folder_current(lab, tmp_path):
    out = shutil.copytree(lab / "base", tmp_path / "out")
    settings, before = shutil.copy(lab / "base.toml", tmp_path), written(out)
    (tmp_path / "score_metrics.py").write_text(METRIC + "def other(scan):\n    return 1\n")
    vinci_jax.reduce_archive(lab / "raw", out, config=settings)
    assert written(out) == before


@pytest.mark.parametrize("estimator", ["paper", "optimal"])
def test_the_values_and_limits_shown_account_for_each_verdict(lab, estimator):
    config = Config().updated(
        selection={"clip_sigma": 1.5, "max_jump_um": 8},
        optimal={"clip_sigma": 1.5},
        metrics={"p_a": {"weight_power": 1}, "flux_variation": {"max": 0.1}},
    )
    observation = vinci_jax.read_observations(lab / "raw")[0]
    (result,) = vinci_jax.reduce_observations([observation], config, "numpy", estimator)
    bits = result.scan_columns["rejection"]
    assert {0, Rejection.OUTLIER, Rejection.METRIC} <= set(bits)
    for scan in range(len(bits)):
        tests = {each.name: each for each in checks(result, scan, config)}
        assert any(each.failed for each in tests.values()) == (bits[scan] != 0)
        if outlier := tests.get("σ of μ² from the median"):
            assert (outlier.value > 1.5) == outlier.failed
    figure = figures.explain_scan(observation, bits.argmax(), config=config, estimator=estimator)
    assert figure.get_suptitle().endswith("rejected: outlier")


def test_a_scan_is_explained_from_raw_or_packed_files(cli, lab, base, scores, tmp_path):
    results = research.reselect_archive(
        base, tmp_path / "out", config=lab / "cut.toml", columns=scores
    )
    scans = results.scans()
    row = scans[scans["rejection"] == Rejection.METRIC][-1]
    vinci_jax.pack_archive(lab / "raw", tmp_path / "pack")
    figure = figures.explain_scan(tmp_path / "pack", row["scan"], file=row["file"], results=results)
    words = " | ".join(text.get_text() for axes in figure.axes for text in axes.texts)
    assert f"metric score | {row['score']:.5g} | at least 0.9 | fails" in words
    (raw,) = (lab / "raw").rglob(row["file"].replace(":", "?") + "*")
    done = cli("explain", raw, row["scan"], "-o", tmp_path / "scan.png")
    assert (done.exit_code, "is kept" in done.stdout) == (0, True)
    assert (tmp_path / "scan.png").stat().st_size
    done = cli("explain", raw, 60, "-o", tmp_path / "scan.png")
    assert (done.exit_code, "from 0 to 59" in done.stderr) == (2, True)
