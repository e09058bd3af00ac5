"""The scanned OPD, from whichever column and telescopes carry it."""

import numpy as np
from jaxtyping import Float

from vinci_jax.base.errors import InputError
from vinci_jax.raw.fits.columns import Cells, Stream
from vinci_jax.raw.fits.tables import TableColumn
from vinci_jax.raw.layout import MAX_SAMPLES, Layout
from vinci_jax.raw.scans.cells import MAX_NET_TRAVEL, MAX_TELESCOPES
from vinci_jax.raw.units import OPD_UNITS_UM, unit_size

_FRAMES_PROBED = 8192


def scanned_opd_um(
    fields: list[TableColumn], per_row: int, layout: Layout, evidence: dict[str, str]
) -> Stream | None:
    """Of the columns that could hold the scan, the one that moves fastest."""
    found = []
    for field in fields:
        if field.null is not None:
            field = field._replace(stored=field.physical(), scale=1)
        if paths := _scanned_paths(field, per_row):
            unit = layout.opd_unit or field.unit or "m"
            size = unit_size(unit, OPD_UNITS_UM)
            if size is None:
                raise InputError(f"{field.name} is in {unit!r}; set `opd_unit` in a --layout file")
            size *= field.scale
            speed = _speed(paths) * abs(size)
            assumed = "" if layout.opd_unit or field.unit else " (assumed)"
            found.append((speed, size, paths, f"column {field.name}, in {unit}{assumed}"))
    speed, size, paths, source = max(found, key=lambda each: each[0], default=(0, 0, [], ""))
    if not speed > 0:
        return None
    evidence["OPD"] = source

    def read(cells: Cells) -> np.ndarray:
        opd_um = _difference(paths, cells)
        opd_um *= size
        return opd_um

    return Stream(len(paths[0]), per_row, read)


def _scanned_paths(field: TableColumn, per_row: int) -> list[np.ndarray]:
    """The ``(row, frame)`` paths of the one or two telescopes that scan, as stored."""
    assert field.stored is not None
    n_rows, width = field.stored.shape
    n_telescopes, extra = divmod(width, per_row)
    if extra or not 1 <= n_telescopes <= MAX_TELESCOPES:
        return []
    in_step = field.stored.reshape(n_rows, per_row, n_telescopes)
    in_turn = field.stored.reshape(n_rows, n_telescopes, per_row).transpose(0, 2, 1)
    if min(per_row, n_telescopes) > 1 and _roughness(in_turn[0]) < _roughness(in_step[0]):
        in_step = in_turn
    paths = [path for path in in_step.transpose(2, 0, 1) if _turns_back(path)]
    if len(paths) <= 2:
        return paths
    speeds = [_speed([path]) for path in paths]
    return [paths[each] for each in sorted(np.argsort(np.negative(speeds), kind="stable")[:2])]


def _turns_back(path: np.ndarray) -> bool:
    """A piezo does. A delay line that follows the star does not, and it moves no fringe."""
    # A prime stride, so that the samples do not all fall at one place in the scans.
    n_rows = 2 * MAX_SAMPLES // path.shape[1] + 3
    samples = path[:n_rows].reshape(-1)[::13].astype(np.float64)
    steps = samples[1:] - samples[:-1]
    steps = steps[np.isfinite(steps)]
    return bool(abs(steps.sum()) < MAX_NET_TRAVEL * np.abs(steps).sum())


def _difference(paths: list[np.ndarray], cells: Cells) -> np.ndarray:
    opd = paths[0][cells].astype(np.float64)
    for other in paths[1:]:
        opd -= other[cells]
    return opd


def _speed(paths: list[np.ndarray]) -> float:
    """A typical step while moving, even if the piezo waits for most of the time."""
    path = _difference(paths, slice(_FRAMES_PROBED // paths[0].shape[1] + 1)).ravel()
    steps = np.abs(path[1:] - path[:-1])
    steps = steps[np.isfinite(steps)]
    return float(np.sort(steps)[len(steps) * 7 // 10]) if len(steps) else 0.0


def _roughness(paths: Float[np.ndarray, "frame telescope"]) -> float:
    return float(np.nan_to_num(np.abs(np.diff(paths.astype(np.float64), axis=0))).sum())
