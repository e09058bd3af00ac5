"""Whole runs on kernels that fail or are wrong, and on devices that cannot start."""

import json
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

import vinci_jax
from vinci_jax.reduction import checking, reduce
from vinci_jax.reduction.kernels import stacking
from vinci_jax.simulate import simulate_nights
from vinci_jax.store.checksums import sealed

NIGHTS = ["2002-07-14", "2002-07-15", "2002-07-16"]
# Each is loaded by every Python process of a run.
PLANTED = """
import sys
if "--multiprocessing-fork" in sys.argv:
    from vinci_jax.reduction.kernels import stacking
    measure = stacking.measure
    stacking.measure = lambda *given: [
        x._replace(scans=x.scans._replace(mu2_white=x.scans.mu2_white * float("{factor}")))
        for x in measure(*given)
    ]
"""
NO_DEVICE = """
import os, sys
if "--multiprocessing-fork" in sys.argv:
    import jax
    def local_devices(*_, **__):
        if os.environ.get("JAX_PLATFORMS") == "cpu":
            return jax.devices()
        {failure}
    jax.local_devices = local_devices
"""
METRIC = """
import jax, jax.numpy as jnp, multiprocessing
WEIGHTS = jnp.array([2.0, 0.0])
if multiprocessing.current_process().name == "MainProcess":
    print("the driver may use", jax.config.jax_platforms, file=__import__("sys").stderr)
def twice(scan):
    return WEIGHTS[0] * scan.p_a.mean()
"""


@pytest.fixture(scope="module")
def raw(tmp_path_factory):
    folder = tmp_path_factory.mktemp("failing") / "raw"
    simulate_nights(folder, len(NIGHTS), n_observations=2, n_scans=40)
    return folder


@pytest.fixture(scope="module")
def sound(raw):
    return vinci_jax.reduce_archive(raw, raw.parent / "sound", backend="numpy", workers=1)


def run(tmp_path, *arguments, everywhere="", **environment):
    (tmp_path / "sitecustomize.py").write_text(everywhere)
    inherited = {name: x for name, x in os.environ.items() if name != "JAX_PLATFORMS"}
    done = subprocess.run(
        [sys.executable, "-m", "vinci_jax", *map(str, arguments)],
        env=inherited | {"PYTHONPATH": str(tmp_path)} | environment,
        capture_output=True,
        text=True,
    )
    assert "Traceback" not in done.stderr
    return done.returncode, done.stderr


def assert_same_mu2(folder, sound):
    mu2 = vinci_jax.open_results(folder).observations["mu2"]
    assert list(mu2) == pytest.approx(list(sound.observations["mu2"]), rel=1e-5)


def provenances(folder):
    return [json.loads(x.read_text()) for x in sorted(folder.glob("nights/*/provenance.json"))]


def plant(monkeypatch, factor, on_night):
    def measure(observations, *rest):
        results = original(observations, *rest)
        if (
            on_night
            not in vinci_jax.reduce_observations(observations[:1], None, "numpy")[0].row["night"]
        ):
            return results
        return [
            x._replace(scans=x.scans._replace(mu2_white=x.scans.mu2_white * factor))
            for x in results
        ]

    original = stacking.measure
    monkeypatch.setattr(stacking, "measure", measure)


def test_with_a_planted_nan_the_run_ends_with_the_right_mu2(raw, sound, tmp_path):
    out, hook = tmp_path / "out", PLANTED.format(factor="nan")
    status, told = run(tmp_path, "reduce", raw, "-o", out, "--workers", 2, everywhere=hook)
    assert (status, told.count("no finite result for 6 sound observations")) == (0, 1), told
    assert_same_mu2(out, sound)
    assert all("by_reference" in x for x in vinci_jax.open_results(out).observations["status"])


def test_with_kernels_planted_two_percent_off_the_run_stops(raw, sound, tmp_path):
    out, hook = tmp_path / "out", PLANTED.format(factor=1.02)
    status, told = run(tmp_path, "reduce", raw, "-o", out, "--workers", 2, everywhere=hook)
    assert (status, told.count("JAX computes wrong results on CPU")) == (2, 1), told
    assert f"vinci-jax {vinci_jax.__version__}, jax " in told
    assert provenances(out) == []
    assert run(tmp_path, "reduce", raw, "-o", out, "--workers", 2)[0] == 0
    assert_same_mu2(out, sound)
    for provenance in provenances(out):
        assert provenance["check"]["observations"] >= 1
        assert 0 < provenance["check"]["worst_sigma"] < 0.01


def test_a_late_failure_takes_back_this_runs_nights_only(
    raw, cli, in_process, monkeypatch, tmp_path
):
    out = tmp_path / "out"
    assert cli("reduce", raw / NIGHTS[0], "-o", out).exit_code == 0
    plant(monkeypatch, 1.02, NIGHTS[2])
    monkeypatch.setattr(checking, "_TIME_SHARE", 10)
    assert cli("reduce", raw, "-o", out).exit_code == 2
    assert [each["night"] for each in provenances(out)] == NIGHTS[:1]
    assert sorted(json.loads((out / "store.json").read_text())["pending"]) == NIGHTS[1:]
    assert set(vinci_jax.open_results(out).observations["night"]) == {NIGHTS[0]}


def test_a_failure_puts_back_the_nights_that_it_replaced(
    raw, cli, in_process, monkeypatch, tmp_path
):
    copy, out = shutil.copytree(raw, tmp_path / "raw"), tmp_path / "out"
    cli("reduce", copy, "-o", out)
    before = provenances(out)
    for path in copy.glob("2002-*/*"):
        os.utime(path, (0, 0))
    plant(monkeypatch, 1.02, NIGHTS[2])
    monkeypatch.setattr(checking, "_TIME_SHARE", 10)
    monkeypatch.setattr(checking, "_CHECKS_OF_A_SETUP", 6)
    assert cli("reduce", copy, "-o", out).exit_code == 2
    assert provenances(out) == before
    assert len(vinci_jax.open_results(out).observations) == 6


def test_inject_stops_too_and_keeps_no_table(raw, cli, in_process, monkeypatch, tmp_path):
    plant(monkeypatch, 1.02, NIGHTS[1])
    monkeypatch.setattr(checking, "_TIME_SHARE", 10)
    result = cli("inject", raw, "-o", tmp_path)
    assert (result.exit_code, "JAX computes wrong results" in result.stderr) == (2, True)
    assert not list(tmp_path.iterdir())


def test_only_the_nights_that_an_earlier_release_lost_are_made_again(
    raw, cli, in_process, monkeypatch, tmp_path
):
    out, merged, again = (tmp_path / name for name in ("out", "merged", "again"))
    with monkeypatch.context() as earlier:
        plant(earlier, np.nan, NIGHTS[1])
        earlier.setattr(reduce, "count_failures", lambda _: 0)
        earlier.setattr(checking.DeviceCheck, "__call__", lambda *_: None)
        cli("reduce", raw, "-o", out, "--estimator", "optimal")
    for path in out.glob("nights/*/provenance.json"):
        provenance = json.loads(path.read_text())
        path.write_bytes(sealed({key: x for key, x in provenance.items() if key != "check"}))
    copies = ("merge", out, "-o", merged), ("reselect", out, "-o", again)
    for command in copies:
        assert f"lost sound scans of the nights {NIGHTS[1]}" in cli(*command).stderr
    assert vinci_jax.open_results(merged).observations["mu2"].mask.sum() == 2

    told = cli("reduce", raw, "-o", out).stderr
    assert "2 nights are already reduced" in told
    assert ["check" in each for each in provenances(out)] == [False, True, False]
    assert "3 nights are already reduced" in cli("reduce", raw, "-o", out).stderr
    for command in copies:
        assert cli(*command).exit_code == 0
        assert not np.ma.is_masked(vinci_jax.open_results(command[-1]).observations["mu2"])


@pytest.mark.parametrize(
    ("failure", "cause"),
    [
        ('raise RuntimeError("cuDNN is too old")', "RuntimeError: cuDNN is too old"),
        ("os._exit(134)", "ended without a message"),
    ],
)
def test_a_device_whose_worker_cannot_start_gives_way_to_the_cpu(
    raw, sound, tmp_path, failure, cause
):
    out, hook = tmp_path / "out", NO_DEVICE.format(failure=failure)
    status, told = run(tmp_path, "reduce", raw, "-o", out, everywhere=hook, JAX_NUM_CPU_DEVICES="2")
    assert (status, told.count(cause), "killing" in told) == (0, 1, False), told
    assert_same_mu2(out, sound)


@pytest.mark.skipif(os.path.exists("/dev/nvidiactl"), reason="this machine has a GPU")  # noqa: PTH110
def test_without_the_gpu_that_is_asked_for_the_cpu_is_used(raw, sound, tmp_path):
    (tmp_path / "arrays.py").write_text(METRIC)
    (tmp_path / "s.toml").write_text('[metrics.twice]\nfunction = "arrays:twice"\n')
    out, copy = tmp_path / "out", shutil.copytree(sound.folder, tmp_path / "copy")
    commands = {
        "the driver may use cpu": ("reduce", raw, "-o", out, "--config", tmp_path / "s.toml"),
        "the joint solution": ("calibrate", copy, "--joint"),
        "cannot start its device": ("train", copy, "-o", tmp_path / "model.json", "--steps", 2),
    }
    for words, command in commands.items():
        status, told = run(tmp_path, *command, JAX_PLATFORMS="cuda")
        warnings = [line for line in told.splitlines() if "warning" in line and "CPU" in line]
        assert (status, len(warnings), words in told) == (0, 1, True), told
    assert_same_mu2(out, sound)


def test_selftest_fails_if_the_device_cannot_start(tmp_path):
    status, told = run(tmp_path, "selftest", JAX_PLATFORMS="cuda")
    assert (status, "JAX cannot start" in told, "Testing" in told) == (2, True, False), told
