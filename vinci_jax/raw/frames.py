"""The table of scans as flat streams of frames, whether a row holds one frame or a whole scan."""

import re
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from jaxtyping import Float

from vinci_jax.base.errors import InputError
from vinci_jax.instrument.grid import MIN_SAMPLES
from vinci_jax.instrument.observation import SIGNALS
from vinci_jax.raw.columns import Cells, Stream
from vinci_jax.raw.hdus import Field, Hdu
from vinci_jax.raw.layout import MAX_SAMPLES, NONE, Layout
from vinci_jax.raw.streams import AGAIN
from vinci_jax.raw.units import OPD_UNITS_UM, TIME_UNITS_S, unit_size

Evidence = dict[str, str]
"""What was inferred, and from what: shown by ``inspect``."""

_DATA = re.compile(r"DATA(\d+)")
_PROBE = 8192
_MAX_TELESCOPES = 8
_REGION_NAMES = {
    "I1": r"(I|INTERF[A-Z]*)1",
    "I2": r"(I|INTERF[A-Z]*)2",
    "PA": r"(P|PHOT[A-Z]*)[A1]",
    "PB": r"(P|PHOT[A-Z]*)[B2]",
}


@dataclass(frozen=True)
class Frames:
    """A file's columns before they are cut into scans."""

    signals: list[Field]
    named_order: tuple[int, ...] | None
    """Where I1, I2, PA and PB are among ``signals``, if their names say."""
    n_frames: int
    per_row: int
    opd_um: Stream | None
    time_s: Stream | None
    """Since the header's start time: one for each frame, or one for each row."""
    exposure_s: float | None

    def counts(self, field: Field) -> Stream:
        """One signal. Where a frame has several pixels for it, their sum."""
        stored = field.stored
        assert stored is not None

        pixels = stored.reshape(len(stored), self.per_row, -1)

        def read(cells: Cells) -> np.ndarray:
            chosen = pixels[cells]
            values = field.convert(chosen, np.empty(chosen.shape, np.float32))
            return values[..., 0] if values.shape[-1] == 1 else values.sum(axis=-1)

        return Stream(len(stored), self.per_row, read)


def read_frames(hdus: list[Hdu], mjd: float, layout: Layout, evidence: Evidence) -> Frames:
    """Pick the table and its columns."""
    table = _table(hdus, layout)
    names = _region_names(hdus)
    signals = _signal_fields(table, names, layout)
    shapes = {_shape(field) for field in signals}
    if len(shapes) > 1:
        raise InputError("its signal columns differ in length; name four like ones as `signals`")
    ((n_rows, width),) = shapes
    per_row = width if width >= MIN_SAMPLES else 1
    evidence["rows"] = f"{n_rows} rows, each " + (f"{width} frames" if per_row > 1 else "one frame")
    exposure = table.fields.get("EXPTIME")
    return Frames(
        signals=signals,
        named_order=_named_order(*(names.get(field.name, field.name) for field in signals)),
        n_frames=n_rows * per_row,
        per_row=per_row,
        opd_um=_opd_um(table, per_row, layout, evidence),
        time_s=_time_s(table, per_row, mjd, layout, evidence),
        exposure_s=_first_seconds(exposure) if exposure and exposure.is_numeric else None,
    )


def _shape(field: Field) -> tuple[int, ...]:
    return () if field.stored is None else field.stored.shape


def _table(hdus: list[Hdu], layout: Layout) -> Hdu:
    tables = [hdu for hdu in hdus if hdu.name == layout.table.upper()]
    if not tables:
        found = ", ".join(hdu.name for hdu in hdus if hdu.name) or "no named HDU"
        raise InputError(
            f"has no {layout.table} table (it has {found}); if it is cut off, {AGAIN}; "
            "else set `table` in a --layout file"
        )
    if len(tables) > 1:
        raise InputError(f"has {len(tables)} {layout.table} tables; split it into one file a batch")
    if not tables[0].data:
        raise InputError(f"its {layout.table} table has no rows: an aborted exposure; leave it out")
    return tables[0]


def _region_names(hdus: list[Hdu]) -> dict[str, str]:
    """REGNAME by column name."""
    fields = next((hdu.fields for hdu in hdus if hdu.name == "IMAGING_DETECTOR"), {})
    names, regions = fields.get("REGNAME"), fields.get("REGION")
    if names is None or names.stored is None or names.stored.dtype.kind != "S":
        return {}
    numbered = regions is not None and regions.is_numeric
    numbers = regions.physical()[:, 0] if regions and numbered else range(1, len(names.stored) + 1)
    labels = (name.decode("latin-1") for name in names.stored[:, 0])
    return {f"DATA{number:g}": label for number, label in zip(numbers, labels, strict=True)}


@lru_cache(maxsize=64)
def _named_order(*names: str) -> tuple[int, ...] | None:
    plain = [re.sub(r"[\W_]", "", name).upper() for name in names]
    found = [
        [index for index, name in enumerate(plain) if re.fullmatch(pattern, name)]
        for pattern in _REGION_NAMES.values()
    ]
    return tuple(each[0] for each in found) if all(len(each) == 1 for each in found) else None


def _signal_fields(table: Hdu, names: dict[str, str], layout: Layout) -> list[Field]:
    if layout.signals:
        return [_named_field(table, name, "signals") for name in layout.signals]
    numeric = [field for field in table.fields.values() if field.is_numeric]
    data = [field for field in numeric if _DATA.fullmatch(field.name)]
    if len(data) == len(SIGNALS):
        return sorted(data, key=lambda field: int(field.name[4:]))
    if order := _named_order(*(names.get(field.name, field.name) for field in numeric)):
        return [numeric[index] for index in order]
    if 0 < len(data) < len(SIGNALS):
        raise InputError(
            f"has {len(data)} signals where 4 are needed: with no photometric outputs, this method "
            "cannot reduce it; leave it out"
        )
    raise InputError(
        f"has the columns {', '.join(table.fields)}; name the four that hold I1, I2, PA and PB as "
        "`signals` in a --layout file"
    )


def _named_field(table: Hdu, name: str, setting: str) -> Field:
    field = table.fields.get(name.upper())
    if field is None or not field.is_numeric:
        raise InputError(
            f"has no numeric column {name} (it has {', '.join(table.fields)}); correct "
            f"`{setting}` in the --layout file"
        )
    return field


def _opd_um(table: Hdu, per_row: int, layout: Layout, evidence: Evidence) -> Stream | None:
    """Of the columns that could hold the scan, the one that moves fastest."""
    if layout.opd_column.lower() == NONE:
        return None
    fields = [table.fields[name] for name in ("OPD", "LOCALOPD") if name in table.fields]
    if layout.opd_column:
        fields = [_named_field(table, layout.opd_column, "opd_column")]
    found = []
    for field in fields:
        if field.is_numeric and (paths := _scanned_paths(field, per_row)):
            unit = layout.opd_unit or field.unit or "m"
            size = unit_size(unit, OPD_UNITS_UM)
            if size is None:
                raise InputError(f"{field.name} is in {unit!r}; set `opd_unit` in a --layout file")
            size *= field.scale
            speed = _speed(paths) * abs(size)
            found.append((speed, size, paths, f"column {field.name}, in {unit}"))
    speed, size, paths, source = max(found, key=lambda each: each[0], default=(0, 0, [], ""))
    if not speed > 0:
        return None
    evidence["OPD"] = source

    def read(cells: Cells) -> np.ndarray:
        opd_um = _difference(paths, cells)
        opd_um *= size
        return opd_um

    return Stream(len(paths[0]), per_row, read)


def _scanned_paths(field: Field, per_row: int) -> list[np.ndarray]:
    """The ``(row, frame)`` paths of the one or two telescopes that scan, as stored."""
    assert field.stored is not None
    n_rows, width = field.stored.shape
    n_telescopes, extra = divmod(width, per_row)
    if extra or not 1 <= n_telescopes <= _MAX_TELESCOPES:
        return []
    by_frame = field.stored.reshape(n_rows, per_row, n_telescopes)
    by_telescope = field.stored.reshape(n_rows, n_telescopes, per_row).transpose(0, 2, 1)
    if min(per_row, n_telescopes) > 1 and _roughness(by_telescope[0]) < _roughness(by_frame[0]):
        by_frame = by_telescope
    paths = [path for path in by_frame.transpose(2, 0, 1) if _turns_back(path)]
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
    return bool(abs(steps.sum()) < 0.8 * np.abs(steps).sum())


def _difference(paths: list[np.ndarray], cells: Cells) -> np.ndarray:
    opd = paths[0][cells].astype(np.float64)
    for other in paths[1:]:
        opd -= other[cells]
    return opd


def _speed(paths: list[np.ndarray]) -> float:
    """A typical step while moving, even if the piezo waits for most of the time."""
    path = _difference(paths, slice(_PROBE // paths[0].shape[1] + 1)).ravel()
    steps = np.abs(path[1:] - path[:-1])
    steps = steps[np.isfinite(steps)]
    return float(np.sort(steps)[len(steps) * 7 // 10]) if len(steps) else 0.0


def _roughness(paths: Float[np.ndarray, "frame telescope"]) -> float:
    return float(np.nan_to_num(np.abs(np.diff(paths.astype(np.float64), axis=0))).sum())


def _time_s(
    table: Hdu, per_row: int, mjd: float, layout: Layout, evidence: Evidence
) -> Stream | None:
    if layout.time_column.lower() == NONE:
        return None
    field = table.fields.get("TIME")
    if layout.time_column:
        field = _named_field(table, layout.time_column, "time_column")
    if field is None or not field.is_numeric or _shape(field)[1] not in (1, per_row):
        return None
    first = _first(field)
    unit = layout.time_unit or field.unit or ("d" if abs(first - mjd) < 1 else "")
    size = unit_size(unit, TIME_UNITS_S)
    if size is None:
        evidence["time"] = f"column {field.name} is not used: set `time_unit` (it has {unit!r})"
        return None
    absolute = size == TIME_UNITS_S["d"] and abs(first - mjd) < 0.01
    origin = "as MJD" if absolute else "counted from the header's start time"
    evidence["time"] = f"column {field.name}, in {unit}, {origin}"
    stored = field.stored
    assert stored is not None

    def read(cells: Cells) -> np.ndarray:
        chosen = stored[cells]
        times = field.convert(chosen, np.empty(chosen.shape))
        times -= mjd if absolute else first
        times *= size
        return times

    return Stream(len(stored), stored.shape[1], read)


def _first(field: Field) -> float:
    assert field.stored is not None
    return float(field.convert(field.stored[0, :1], np.empty(1))[0])


def _first_seconds(field: Field) -> float | None:
    seconds = _first(field) * (unit_size(field.unit, TIME_UNITS_S) or 1.0)
    return seconds if 0 < seconds < 1e3 else None
