"""The table of scans as flat streams of frames, whether a row holds one frame or a whole scan."""

import re
from dataclasses import dataclass

import numpy as np

from vinci_jax.base.dates import SECONDS_PER_DAY
from vinci_jax.base.errors import InputError
from vinci_jax.base.words import plural
from vinci_jax.instrument.observation import SIGNALS
from vinci_jax.raw.errors import DOWNLOAD_AGAIN
from vinci_jax.raw.fits.hdus import Hdu
from vinci_jax.raw.fits.tables import Cells, Stream, TableColumn
from vinci_jax.raw.header.checks import MJD_RANGE, TABLE_DELAY_S, TABLE_LAG_S
from vinci_jax.raw.layout import NONE, TIME_UNITS_S, Layout, unit_size
from vinci_jax.raw.scans.cells import by_frame, frame_size, frames_per_row, scanned_opd_um

Evidence = dict[str, str]
"""What was inferred, and from what: shown by ``inspect``."""

_DATA = re.compile(r"DATA(\d+)")
_JD_OF_MJD_0 = 2400000.5
_REGION_NAMES = {
    "I1": r"(I|INTERF[A-Z]*)1",
    "I2": r"(I|INTERF[A-Z]*)2",
    "PA": r"(P|PHOT[A-Z]*)[A1]",
    "PB": r"(P|PHOT[A-Z]*)[B2]",
}


@dataclass(frozen=True)
class Frames:
    """A file's columns before they are cut into scans."""

    signals: list[TableColumn]
    cells: list[np.ndarray]
    """Each signal as it is stored: ``(row, frame, ...)``, with a frame's pixels or reads last."""
    named_order: tuple[int, ...] | None
    """Where I1, I2, PA and PB are among ``signals``, if their names say."""
    n_frames: int
    per_row: int
    opd_um: Stream | None
    time_s: Stream | None
    """Since the header's start time: one for each frame, or one for each row."""
    exposure_s: float | None


def read_frames(
    table: Hdu, hdus: list[Hdu], mjd: float, layout: Layout, evidence: Evidence
) -> Frames:
    """Pick the columns of the table of scans."""
    names = _region_names(hdus)
    signals = _signal_fields(table, names, layout)
    opds, time = _opd_fields(table, layout), _time_field(table, layout)
    per_row = layout.frames_per_row or frames_per_row(signals[0], time, opds)
    cells = by_frame(signals, per_row)
    n_rows, sizes = len(cells[0]), sorted({frame_size(each) for each in cells})
    evidence["rows"] = f"{plural(n_rows, 'row')}, each " + (
        f"{per_row} frames" if per_row > 1 else "one frame"
    )
    if sizes != [1]:
        evidence["rows"] += f" of {' or '.join(map(str, sizes))} values; pixels are summed"
    exposure = table.fields.get("EXPTIME")
    used = {each.name for each in (*signals, *opds, time, exposure) if each}
    if unused := [name for name in table.fields if name not in used]:
        evidence["unused"] = f"the columns {', '.join(unused)}"
    return Frames(
        signals=signals,
        cells=cells,
        named_order=_named_order(*(names.get(field.name, field.name) for field in signals)),
        n_frames=n_rows * per_row,
        per_row=per_row,
        opd_um=scanned_opd_um(opds, per_row, layout, evidence),
        time_s=_time_s(time, per_row, mjd, layout, evidence),
        exposure_s=_first_seconds(exposure) if exposure and exposure.is_numeric else None,
    )


def _shape(field: TableColumn) -> tuple[int, ...]:
    return () if field.stored is None else field.stored.shape


def scan_table(hdus: list[Hdu], layout: Layout) -> Hdu:
    """The HDU that holds the scans."""
    tables = [hdu for hdu in hdus if hdu.name == layout.table.upper()]
    if not tables:
        found = ", ".join(hdu.name for hdu in hdus if hdu.name) or "no named HDU"
        raise InputError(
            f"has no {layout.table} table (it has {found}); if it is cut off, {DOWNLOAD_AGAIN}; "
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


def _named_order(*names: str) -> tuple[int, ...] | None:
    plain = [re.sub(r"[\W_]", "", name).upper() for name in names]
    found = [
        [index for index, name in enumerate(plain) if re.fullmatch(pattern, name)]
        for pattern in _REGION_NAMES.values()
    ]
    return tuple(each[0] for each in found) if all(len(each) == 1 for each in found) else None


def _signal_fields(table: Hdu, names: dict[str, str], layout: Layout) -> list[TableColumn]:
    if layout.signals:
        return [_named_field(table, name, "signals") for name in layout.signals]
    _check_readable(*(field for name, field in table.fields.items() if _DATA.fullmatch(name)))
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


def _check_readable(*fields: TableColumn) -> None:
    for field in fields:
        if field.fault:
            raise InputError(f"its column {field.name} is unusable: {field.fault}")


def _named_field(table: Hdu, name: str, setting: str) -> TableColumn:
    field = table.fields.get(name.upper())
    if field is not None and not field.is_numeric:
        _check_readable(field)
        raise InputError(
            f"its column {name}, of format {field.form}, holds no real numbers; correct "
            f"`{setting}` in the --layout file"
        )
    if field is None:
        raise InputError(
            f"has no column {name} (it has {', '.join(table.fields)}); correct "
            f"`{setting}` in the --layout file"
        )
    return field


def _opd_fields(table: Hdu, layout: Layout) -> list[TableColumn]:
    if layout.opd_column.lower() == NONE:
        return []
    if layout.opd_column:
        return [_named_field(table, layout.opd_column, "opd_column")]
    fields = [table.fields[name] for name in ("OPD", "LOCALOPD") if name in table.fields]
    _check_readable(*fields)
    return [field for field in fields if field.is_numeric]


def _time_field(table: Hdu, layout: Layout) -> TableColumn | None:
    if layout.time_column.lower() == NONE:
        return None
    if layout.time_column:
        return _named_field(table, layout.time_column, "time_column")
    return table.fields.get("TIME")


def table_mjd(table: Hdu, layout: Layout) -> float | None:
    """The time of the first frame, if the table gives it as an MJD or a JD."""
    field = _time_field(table, layout)
    return _as_mjd(field, layout) if field and field.is_numeric else None


def _as_mjd(field: TableColumn, layout: Layout) -> float | None:
    # A float32 MJD moves in steps of 337 s, and a whole one in days.
    assert field.stored is not None
    in_days = unit_size(layout.time_unit or field.unit or "d", TIME_UNITS_S) == TIME_UNITS_S["d"]
    if not in_days or (field.stored.dtype.kind != "f" and field.scale == 1):
        return None
    if field.stored.itemsize < 8 and not field.zero:
        return None
    first = _first(field)
    return next((x for x in (first, first - _JD_OF_MJD_0) if MJD_RANGE[0] < x < MJD_RANGE[1]), None)


def _time_s(
    field: TableColumn | None, per_row: int, mjd: float, layout: Layout, evidence: Evidence
) -> Stream | None:
    if field is None:
        return None
    if not field.is_numeric or _shape(field)[1] not in (1, per_row):
        cause = field.fault or "it has no number for each row or each frame"
        evidence["time"] = f"column {field.name} is not used: {cause}"
        return None
    first, date = _first(field), _as_mjd(field, layout)
    unit = layout.time_unit or field.unit or ("d" if date else "")
    size = unit_size(unit, TIME_UNITS_S)
    if size is None:
        evidence["time"] = f"column {field.name} is not used: set `time_unit` (it has {unit!r})"
        return None
    absolute = date is not None and -TABLE_LAG_S < (date - mjd) * SECONDS_PER_DAY < TABLE_DELAY_S
    start = first - (date - mjd if date and absolute else 0)
    origin = "as dates" if absolute else "counted from the header's start time"
    evidence["time"] = f"column {field.name}, in {unit}, {origin}"
    stored = field.stored
    assert stored is not None

    def read(cells: Cells) -> np.ndarray:
        chosen = stored[cells]
        times = field.convert(chosen, np.empty(chosen.shape))
        times -= start
        times *= size
        return times

    return Stream(len(stored), stored.shape[1], read)


def _first(field: TableColumn) -> float:
    assert field.stored is not None
    return float(field.convert(field.stored[0, :1], np.empty(1))[0])


def _first_seconds(field: TableColumn) -> float | None:
    seconds = _first(field) * (unit_size(field.unit, TIME_UNITS_S) or 1.0)
    return seconds if 0 < seconds < 1e3 else None
