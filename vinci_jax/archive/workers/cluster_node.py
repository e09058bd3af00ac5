"""The inside of a Dask worker: its part of the node, and a night's work there."""

import hashlib
import os
import platform
import sys
import tempfile
import threading
from functools import cache
from pathlib import Path

from distributed import get_worker

from vinci_jax._version import __version__
from vinci_jax.archive.nights.work import NightTask, Outcome
from vinci_jax.archive.workers import local, process
from vinci_jax.archive.workers.process import Step
from vinci_jax.base import machine
from vinci_jax.base.errors import InputError
from vinci_jax.base.files import try_lock
from vinci_jax.base.progress import is_compiling

COMPILING = "vinci-jax-compiling"
"""A metric of ours, which reaches the scheduler with each of a worker's heartbeats."""

_DEVICE_FOLDER = Path("/dev")
_choosing = threading.Lock()


def run_on_node(step: Step, version: str) -> Outcome:
    """Do all of a night's work in a Dask worker."""
    task, warning = step.task, ""
    _check(task, version)
    # Dask runs a night on each thread, and takes a thread for a core.
    machine.limit_cores(1)
    get_worker().metrics[COMPILING] = lambda _: is_compiling()
    if task.recipe.backend == "jax" and (task.work.cost or task.stored):
        with _choosing:
            warning = choose_device(get_worker().state.nthreads)
    return process.run_night(task)._replace(warning=warning)


def _check(task: NightTask, version: str) -> None:
    if version != __version__:
        raise InputError(
            f"{platform.node()}: a worker has vinci-jax {__version__}; install {version} on all "
            "of them"
        )
    raw = (Path(copies[0].path).parent for copies in task.files)
    packed = task.packed.folder if task.packed else None
    for path in filter(None, (task.staging, task.stored, packed, *raw)):
        if not path.exists():
            raise InputError(
                f"{path}: a worker cannot see it; put the raw files and the results on a file "
                "system that every worker mounts at the same path"
            )


@cache
def choose_device(threads: int) -> str:
    """Before JAX starts: take a GPU that no other worker has, or else ``threads`` cores.

    Gives a warning if the GPU is of no use.
    """
    os.environ["PJRT_NPROC"] = str(threads)
    gpus = _visible_gpus()
    if not gpus:
        return ""
    warning = ""
    if name := next((name for name, identity in gpus.items() if _claim(identity)), None):
        os.environ["CUDA_VISIBLE_DEVICES"] = name
        found = local.find_devices()
        if found.platform != "cpu":
            return ""
        warning = found.warning and f"{platform.node()}: {found.warning}"
    os.environ.update(CUDA_VISIBLE_DEVICES="", JAX_PLATFORMS="cpu")
    if jax := sys.modules.get("jax"):  # It reads JAX_PLATFORMS when it is imported.
        jax.config.update("jax_platforms", "cpu")
    return warning


def _visible_gpus() -> dict[str, str]:
    """Each GPU's name for CUDA, and what tells it from the node's others.

    Two batch jobs on a node may each call their own GPU 0, but can open different device files.
    JAX is not asked: every worker that started it would take memory on every GPU.
    """
    files = [*_DEVICE_FOLDER.glob("nvidia[0-9]*")] or [*_DEVICE_FOLDER.glob("dxg")]
    usable = sorted(each.name for each in files if os.access(each, os.R_OK | os.W_OK))
    if not usable or os.environ.get("JAX_PLATFORMS") == "cpu":
        return {}
    listed = os.environ.get("CUDA_VISIBLE_DEVICES", ",".join(map(str, range(len(usable)))))
    gpus = {}
    for name in map(str.strip, listed.split(",")):
        if not name or name.startswith("-"):  # CUDA reads no further.
            break
        gpus[name] = f"{platform.node()} {usable} {name}"
    return gpus


def _claim(identity: str) -> bool:
    """Lock a GPU's file until this process ends, however it ends."""
    digest = hashlib.sha256(identity.encode()).hexdigest()[:16]
    path = Path(tempfile.gettempdir()) / f"vinci-jax-{os.getuid()}-gpu-{digest}.lock"
    descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o600)
    try:
        if not (is_ours := try_lock(descriptor)):
            os.close(descriptor)
    except OSError as error:
        raise InputError(
            f"{path}: a worker cannot lock it to take a GPU ({error.strerror}); start the workers "
            "with TMPDIR on a local disk"
        ) from None
    return is_ours
