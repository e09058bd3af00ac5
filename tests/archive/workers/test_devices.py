import os
from collections import Counter

import jax
import pytest

from vinci_jax import reduce_observations
from vinci_jax.archive.workers import local
from vinci_jax.archive.workers.local import Devices, plan_workers
from vinci_jax.archive.workers.process import Role
from vinci_jax.base.progress import Progress
from vinci_jax.reduction.kernels import cache, sizing, stacking
from vinci_jax.simulate import Scene, simulate_observation
from vinci_jax.store.recipe import Recipe

GPUS = Devices("gpu", ("A100",) * 3)


def cores_of(specs):
    return [each.cores for each in specs]


def test_a_cpu_gets_a_worker_for_each_core_and_few_steps_share_the_cores():
    assert cores_of(plan_workers(Devices(), 8, None, 800)) == [1] * 8
    assert cores_of(plan_workers(Devices(), 8, None, 2)) == [4, 4]
    assert cores_of(plan_workers(Devices(), 8, 3, 800)) == [1] * 3


def test_a_gpu_never_costs_a_core_or_delays_a_short_run(monkeypatch, tmp_path):
    specs = plan_workers(Devices("gpu", ("A100",)), 64, None, 800)
    assert Counter(each.role for each in specs) == {Role.DEVICE: 1, Role.HOST: 16, Role.CPU: 48}
    for name in ("CUDA_VISIBLE_DEVICES", "JAX_PLATFORMS"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(local, "_NVIDIA_NODES", (str(tmp_path),))
    monkeypatch.setattr(local, "find_devices", lambda: GPUS)
    assert local.worth_using(Recipe(), 96, 8, Progress()) == Devices(is_avoided=True)
    assert local.worth_using(Recipe(), 800 * 96, 8, Progress()) == GPUS
    monkeypatch.setenv("JAX_PLATFORMS", "cuda")
    assert local.worth_using(Recipe(), 96, 8, Progress()) == GPUS


@pytest.mark.parametrize(
    ("visible", "expected"), [(None, ["0", "1", "2"]), ("5, GPU-1f,2", ["5", "GPU-1f", "2"])]
)
def test_each_gpu_gets_one_process_and_the_others_stay_off_it(monkeypatch, visible, expected):
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    if visible:
        monkeypatch.setenv("CUDA_VISIBLE_DEVICES", visible)
    specs = plan_workers(GPUS, 24, None, 800)
    assert [each.environment["CUDA_VISIBLE_DEVICES"] for each in specs[:3]] == expected
    assert [each.environment["JAX_PLATFORMS"] for each in specs[3:]] == ["cpu"] * 24


@pytest.mark.skipif(jax.default_backend() != "cpu", reason="JAX can use this machine's GPU")
def test_a_gpu_that_jax_cannot_use_gives_a_warning(monkeypatch, tmp_path):
    for name in ("CUDA_VISIBLE_DEVICES", "JAX_PLATFORMS"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(local, "_NVIDIA_NODES", (str(tmp_path),))
    assert "GPU that JAX cannot use" in local.find_devices().warning
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    assert local.find_devices() == Devices()


def test_gpu_stacks_shrink_when_memory_runs_out_and_change_no_result(monkeypatch):
    scenes = [Scene(n_scans=40 + n, n_samples=511 - 71 * n) for n in range(3)]
    observations = [simulate_observation(each).observation for each in scenes]
    alone = reduce_observations(observations)
    measure_stack, tried = stacking._measure_stack, []

    def small_device(members, size, *shape, **options):
        tried.append(size)
        if size > 2:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")
        return measure_stack(members, size, *shape, **options)

    monkeypatch.setattr(sizing, "on_cpu", lambda: False)
    monkeypatch.setattr(sizing, "_halvings", sizing.Counter())
    monkeypatch.setattr(stacking, "_measure_stack", small_device)
    stacked = reduce_observations(observations)
    assert tried == [8, 4, 2, 2]
    for ours, theirs in zip(stacked, alone, strict=True):
        assert (ours.mu2, ours.mu2_err) == pytest.approx((theirs.mu2, theirs.mu2_err), rel=1e-5)


def test_the_compilation_cache_is_private_or_not_used(monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert cache.private_folder().parent == tmp_path / "vinci-jax"
    assert (tmp_path / "vinci-jax").stat().st_mode & 0o777 == 0o700
    os.chmod(tmp_path / "vinci-jax", 0o777)  # noqa: PTH101
    assert cache.private_folder() is None


def test_selftest_passes_here_and_fails_on_a_wrong_device(cli, monkeypatch):
    from vinci_jax.research import selftest

    monkeypatch.setattr(selftest, "_TIMED_OBSERVATIONS", 2)
    result = cli("selftest")
    assert (result.exit_code, "scans/s" in result.stdout) == (0, True)
    constants = stacking.device_constants

    def wrong(*key):
        window = constants(*key).window
        return constants(*key)._replace(
            window=window._replace(unit_energy=window.unit_energy * 1.005)
        )

    monkeypatch.setattr(stacking, "device_constants", wrong)
    assert not all(check.passed for check in selftest.compare(selftest.observations()[:1]))
