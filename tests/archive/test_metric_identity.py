"""A metric is what it computes: every edit of that counts, and nothing else does."""

import hashlib
import importlib
import json
import sys
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import vinci_jax
from vinci_jax import Config, InputError, reduce_observations
from vinci_jax.base.batch_memory import aligned
from vinci_jax.config.metrics import Computation
from vinci_jax.reduction.metric_functions import load_metrics, pinned
from vinci_jax.simulate import Scene, simulate_nights, simulate_observation
from vinci_jax.store.checksums import sealed
from vinci_jax.store.recipe import Recipe

MODULE = """import jax
from jax.numpy import log, where
from edited_helper import WEIGHTS, scaled
POWER = 2
def metric(scan):
    level = scan.p_a.mean()
    return where(level > 1e9, 0, scaled(log(level) ** POWER)) + (WEIGHTS + 0 * level).mean()
"""
HELPER = """import numpy, pathlib
WEIGHTS = numpy.load(pathlib.Path(__file__).with_name("weights.npy"))
def scaled(x):
    return 3 * x * (x < 8e8)
"""
FACTOR = 2.0


@pytest.fixture(autouse=True)
def own_path(monkeypatch):
    monkeypatch.setattr(sys, "path", [*sys.path])


@pytest.fixture(scope="module")
def observation():
    return simulate_observation(Scene(n_scans=30)).observation


@pytest.fixture(scope="module")
def raw(tmp_path_factory):
    simulate_nights(folder := tmp_path_factory.mktemp("raw"), 2, n_observations=1, n_scans=30)
    return folder


def write(folder, module=MODULE, helper=HELPER, weight=1.0):
    (folder / "edited.py").write_text(module)
    (folder / "edited_helper.py").write_text(helper)
    np.save(folder / "weights.npy", np.full(1000, weight, np.float32))
    (folder / "s.toml").write_text('[metrics.m]\nfunction = "edited:metric"\n')
    return folder / "s.toml"


def recipe(settings):
    return Recipe(config=pinned(Config.from_toml(settings)))


def column(observation, function):
    (result,) = reduce_observations([observation], Config().updated(metrics={"m": function}))
    return result.scan_columns["m"]


def uses_a_global(scan):
    return FACTOR + 0 * scan.p_a[0]


EDITS = [
    ({"module": MODULE + "import os\n@jax.jit\ndef other(scan):\n    return 1\n"}, False),
    ({"module": "# A comment.\n" + MODULE.replace("level", "flux")}, False),
    ({"module": MODULE.replace("p_a", "p_b")}, True),
    ({"module": MODULE.replace("= 2", "= 3")}, True),
    ({"module": MODULE.replace("1e9", "2e9")}, True),
    ({"helper": HELPER.replace("3", "4")}, True),
    ({"helper": HELPER.replace("8e8", "7e8")}, True),
    ({"weight": 1.1}, True),
]


@pytest.mark.parametrize("is_upgraded", [False, True])
@pytest.mark.parametrize(("edit", "counts"), EDITS)
def test_only_what_changes_the_computation_counts(tmp_path, edit, counts, is_upgraded):
    stored = recipe(write(tmp_path)).to_json()
    if is_upgraded:
        stored["config"]["metrics"][0]["computation"] |= {"trace": "other", "tracer": "other"}
    changes = recipe(write(tmp_path, **edit)).changes_from(Recipe.from_json(stored))
    assert changes == ["metrics.m: its function, with other content"] * counts


def test_what_another_version_of_jax_recorded_still_holds():
    """The lowest and the newest version run this, on what the lowest recorded."""

    def metric(scan):
        spread = jnp.median(scan.p_a) / jnp.std(scan.p_b)
        return jax.nn.softplus(vinci_jax.metrics.peak_width(scan) - 0.3) + jnp.log1p(spread)

    (rule,) = pinned(Config().updated(metrics={"m": metric})).metrics
    recorded = Computation(
        trace="",
        tracer="",
        modules="",
        numbers="24f8a328ef4fdb71",
        values=(4.151091, 5.825259, 4.626503),
    )
    now = replace(rule.computation, values=rule.computation.values[::16])
    assert now.matches(recorded)


@pytest.mark.parametrize("wrap", [lambda function: function, jax.jit], ids=["plain", "jitted"])
def test_a_large_array_that_is_changed_gives_the_new_values(observation, wrap):
    def with_array(weights):
        return wrap(lambda scan: (weights + 0 * scan.p_a[0]).mean())

    weights = aligned((4096,), np.float32)
    function = with_array(weights)
    for value in (1, 2, 1, 3):
        weights[:] = value
        assert column(observation, function) == pytest.approx(value)
    assert column(observation, with_array(np.ones_like(weights))) == pytest.approx(1)


@pytest.mark.parametrize(
    "function",
    [
        uses_a_global,
        jax.jit(uses_a_global),
        lambda scan: jax.pure_callback(
            lambda x: np.full_like(x, FACTOR), scan.p_a[0], scan.p_a[0], vmap_method="expand_dims"
        ),
    ],
    ids=["plain", "jitted", "callback"],
)
def test_a_global_that_is_changed_gives_the_new_values(observation, monkeypatch, function):
    recipes = []
    for value in (2.0, 3.0):
        monkeypatch.setitem(globals(), "FACTOR", value)
        assert column(observation, function) == pytest.approx(value)
        recipes.append(Recipe(config=pinned(Config().updated(metrics={"m": function}))))
    assert recipes[0].changes_from(recipes[1])


def test_the_workers_get_a_global_as_it_is_in_memory(raw, tmp_path, monkeypatch):
    (tmp_path / "in_memory.py").write_text(
        "N = 1\ndef metric(scan):\n    return N + 0 * scan.p_a[0]\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    importlib.import_module("in_memory").N = 5
    config = Config().updated(metrics={"m": {"function": "in_memory:metric"}})
    results = vinci_jax.reduce_archive(raw, tmp_path / "out", config=config, workers=2)
    assert set(results.scans()["m"]) == {5}


def test_a_module_of_the_same_name_elsewhere_is_not_taken_for_it(
    observation, tmp_path, monkeypatch
):
    for value in (1, 2, 3):
        (folder := tmp_path / str(value)).mkdir()
        (folder / "same.py").write_text(f"def metric(scan):\n    return {value}\n")
        (folder / "s.toml").write_text('[metrics.m]\nfunction = "same:metric"\n')
        if value == 2:
            monkeypatch.syspath_prepend(folder)
            imported = importlib.import_module("same")
        (result,) = reduce_observations([observation], Config.from_toml(folder / "s.toml"))
        assert set(result.scan_columns["m"]) == {value}
    assert sys.modules.pop("same") is imported


def test_a_worker_refuses_a_metric_that_was_edited_during_the_run(tmp_path):
    config = recipe(write(tmp_path)).config
    (rule,) = config.metrics
    in_a_worker = replace(rule, held=type(rule.held)(None, rule.folder, pin="not loaded yet"))
    write(tmp_path, weight=2)
    with pytest.raises(InputError, match="computes something else than when the run began"):
        load_metrics(replace(config, metrics=(in_a_worker,)), "jax")


@pytest.mark.parametrize("edit", [{"helper": HELPER.replace("3", "4")}, {"weight": 2}])
def test_an_edit_between_two_nights_is_never_mixed_in(raw, cli, in_process, tmp_path, edit):
    first, second = sorted(raw.glob("2002-*"))
    options = "--config", write(tmp_path)
    assert cli("reduce", first, "-o", tmp_path / "a", *options).exit_code == 0
    write(tmp_path, "# A comment.\n" + MODULE)
    assert cli("calibrate", tmp_path / "a", *options).exit_code == 0
    write(tmp_path, **edit)
    assert cli("reduce", second, "-o", tmp_path / "b", *options).exit_code == 0
    for command in (
        ("reduce", second, "-o", tmp_path / "a"),
        ("merge", tmp_path / "a", tmp_path / "b", "-o", tmp_path / "all"),
        ("reselect", tmp_path / "a", "-o", tmp_path / "again", *options),
        ("calibrate", tmp_path / "a", *options),
    ):
        result = cli(*command)
        assert (result.exit_code, "metrics.m: its function" in result.stderr) == (2, True)


def as_format_3(folder, **fingerprints):
    for path in [folder / "store.json", *folder.glob("nights/*/provenance.json")]:
        content = json.loads(path.read_text()) | {"format_version": 3}
        (rule,) = content["recipe"]["config"]["metrics"]
        del rule["computation"]
        rule |= fingerprints
        path.write_bytes(sealed(content))


def test_an_earlier_folder_keeps_an_unchanged_metric_and_then_follows_its_computation(
    raw, cli, in_process, tmp_path
):
    command = "reduce", raw, "-o", tmp_path / "out", "--config", write(tmp_path)
    cli(*command)
    # These are what version 0.3.0 stored for this module.
    as_format_3(
        tmp_path / "out",
        source=hashlib.sha256(MODULE.encode()).hexdigest()[:12],
        code="351a72167849",
    )
    write(tmp_path, MODULE.replace("= 2", "= 3"))
    assert cli(*command).exit_code == 2
    for module in (MODULE + "def other():\n    pass\n", MODULE):
        write(tmp_path, module)
        assert "2 nights are already reduced" in cli(*command).stderr
    before = vinci_jax.open_results(tmp_path / "out").scans()["m"]
    write(tmp_path, weight=2)
    assert cli(*command).exit_code == 2
    assert "already reduced" not in cli(*command, "--overwrite").stderr
    assert list(vinci_jax.open_results(tmp_path / "out").scans()["m"] - before) == pytest.approx(
        [1] * len(before), abs=1e-4
    )


def test_an_earlier_folder_keeps_an_unchanged_function_object(raw, in_process, tmp_path, capsys):
    config = Config().updated(metrics={"m": uses_a_global})
    vinci_jax.reduce_archive(raw, tmp_path, config=config)
    as_format_3(tmp_path)
    with pytest.raises(InputError, match="other settings"):
        vinci_jax.reduce_archive(
            raw, tmp_path, config=Config().updated(metrics={"m": lambda _: 1.0})
        )
    for _ in range(2):
        vinci_jax.reduce_archive(raw, tmp_path, config=config)
        assert "2 nights are already reduced" in capsys.readouterr().err


def test_a_part_of_an_earlier_format_merges_but_hides_no_difference(raw, cli, in_process, tmp_path):
    old, same, other = (tmp_path / name for name in ("old", "same", "other"))
    first, second = sorted(raw.glob("2002-*"))
    cli("reduce", first, "-o", old, "--config", write(tmp_path))
    as_format_3(old)
    cli("reduce", second, "-o", same, "--config", write(tmp_path, "# A comment.\n" + MODULE))
    cli("reduce", second, "-o", other, "--config", write(tmp_path, weight=2))
    assert cli("merge", old, same, "-o", tmp_path / "both").exit_code == 0
    assert len(vinci_jax.open_results(tmp_path / "both").observations) == 2
    assert cli("merge", old, same, other, "-o", tmp_path / "all").exit_code == 2


def test_an_edit_that_only_long_scans_show_counts():
    configs = (Config().updated(metrics={"m": lambda x, n=n: x.p_a[:n].sum()}) for n in (300, 380))
    first, second = (Recipe(config=pinned(config)) for config in configs)
    assert first.changes_from(second)


def test_a_metric_that_fails_only_on_many_scans_is_named():
    def metric(scan):
        return jax.pure_callback(abs, scan.p_a[0], scan.p_a[0])

    with pytest.raises(InputError, match="python:m: fails on a scan"):
        pinned(Config().updated(metrics={"m": metric}))
