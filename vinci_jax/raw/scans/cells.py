"""How the table's cells divide into frames, and which of them carry the scanned OPD."""

import math
from collections.abc import Sequence
from itertools import product

import numpy as np
from jaxtyping import Float

from vinci_jax.base.errors import InputError
from vinci_jax.instrument.sampling import MIN_SAMPLES
from vinci_jax.raw.fits.tables import Cells, Stream, TableColumn
from vinci_jax.raw.layout import MAX_SAMPLES, OPD_UNITS_UM, Layout, unit_size

MAX_TELESCOPES = 8
_FRAMES_PROBED = 8192
MAX_NET_TRAVEL = 0.8
"""A path turns back if its ends are closer than this share of the distance that it covers."""


def frames_per_row(
    signal: TableColumn, time: TableColumn | None, opds: Sequence[TableColumn]
) -> int:
    """By the columns that have a value for each frame, else by TDIM, else by the row's length."""
    width = _width(signal)
    long_axes = sorted((each for each in signal.dims if each >= MIN_SAMPLES), reverse=True)
    if width < MIN_SAMPLES:
        return 1
    shown = [_width(time)] if time and time.is_numeric else []
    shown += map(_opd_frames, opds)
    if max(shown, default=0) < MIN_SAMPLES and any(map(_ramps_over_rows, opds)):
        return 1
    if len(signal.dims) > 1:
        return next((each for each in shown + long_axes if each in long_axes), 1)
    return next((each for each in shown if each >= MIN_SAMPLES and not width % each), width)


def by_frame(signals: Sequence[TableColumn], per_row: int) -> list[np.ndarray]:
    """Each signal's stored values as ``(row, frame, ...)``, with a frame's own axes last."""
    rows = [field.stored for field in signals if field.stored is not None]
    if len({len(each) for each in rows}) > 1 or any(each.shape[1] % per_row for each in rows):
        raise InputError(
            f"its signal columns do not all hold {per_row} frames a row; name four like ones as "
            "`signals`, or set `frames_per_row`, in a --layout file"
        )
    flat = [each for each in rows if each.shape[1] > per_row > 1]
    in_turn = bool(flat) and _are_in_turn(flat, per_row)
    cells = []
    for field, stored in zip(signals, rows, strict=True):
        if per_row == 1 or (len(field.dims) > 1 and per_row in field.dims):
            dims = field.dims or stored.shape[1:]
            dims = dims if per_row > 1 else (1, *dims)
            shaped = np.moveaxis(stored.reshape(-1, *dims), 1 + dims.index(per_row), 1)
        else:
            shaped = _divided(stored, per_row, in_turn)
        cells.append(shaped.reshape(*shaped.shape[:2], *(n for n in shaped.shape[2:] if n > 1)))
    return cells


def frame_size(cells: np.ndarray) -> int:
    """The number of values in a frame."""
    return math.prod(cells.shape[2:])


def _width(field: TableColumn) -> int:
    return 0 if field.stored is None else field.stored.shape[1]


def _divided(stored: np.ndarray, per_row: int, in_turn: bool) -> np.ndarray:
    """With no TDIM, a row may hold frame after frame, or all the frames of each pixel in turn."""
    if in_turn:
        return stored.reshape(len(stored), -1, per_row).transpose(0, 2, 1)
    return stored.reshape(len(stored), per_row, -1)


def _are_in_turn(columns: Sequence[np.ndarray], per_row: int) -> bool:
    """Divided wrongly, the pixels' levels show as jumps, and their light does not vary together."""
    jumps, correlation = np.zeros((2, 2))
    for stored, in_turn in product(columns, (0, 1)):
        rows = np.nan_to_num(stored[: _FRAMES_PROBED // per_row + 2].astype(np.float64))
        probe = _divided(rows, per_row, bool(in_turn))
        steps = np.abs(np.diff(probe.sum(axis=2), axis=1).mean(axis=0))
        jumps[in_turn] += steps.max()
        first, last = (each - each.mean(axis=0) for each in (probe[..., 0], probe[..., -1]))
        norm = np.sqrt((first**2).sum() * (last**2).sum()) or 1
        correlation[in_turn] += (first * last).sum() / norm / len(columns)
    if correlation.max() < 0.5 or jumps.max() > 3 * jumps.min():
        return bool(jumps[0] > 1.5 * jumps[1])
    return bool(correlation[1] > correlation[0])


def _ramps_over_rows(opd: TableColumn) -> bool:
    """Whether the OPD keeps its step from row to row and then turns, as it does frame by frame."""
    if opd.stored is None or _width(opd) > MAX_TELESCOPES or len(opd.stored) < MIN_SAMPLES:
        return False
    steps = np.nan_to_num(np.diff(opd.stored[:_FRAMES_PROBED].astype(np.float64), axis=0))
    steady = (np.abs(steps[1:] - steps[:-1]) < 0.5 * np.abs(steps[1:])).mean(axis=0) > 0.5
    turns = np.abs(steps.sum(axis=0)) < MAX_NET_TRAVEL * np.abs(steps).sum(axis=0)
    return bool((steady & turns).any()) and len(opd.stored) > 4 * MIN_SAMPLES


def _opd_frames(opd: TableColumn) -> int:
    """With no TDIM, two telescopes' values in turn are far smoother taken two apart."""
    if len(opd.dims) > 1 or opd.stored is None or _width(opd) < MIN_SAMPLES:
        return max(opd.dims, default=0)
    row = opd.stored[0].astype(np.float64)
    near, apart = (np.nansum(np.abs(row[lag:] - row[:-lag])) for lag in (1, 2))
    if not near:
        return 0
    return len(row) // 2 if apart < 0.5 * near else len(row)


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
