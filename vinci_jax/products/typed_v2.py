"""The rows of a table of V², from a paper, a spreadsheet or our own export, as points to fit."""

import json
import math
import re
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

from vinci_jax.base.errors import InputError
from vinci_jax.base.names import identity
from vinci_jax.calibration.row_bands import TableBands, nominal_um
from vinci_jax.calibration.shared import SYSTEMATIC, encode_shared
from vinci_jax.calibration.stars.evidence import Place, place_at
from vinci_jax.calibration.statement import NOT_STATED, Statement, parts_of
from vinci_jax.fitting.points import POSSIBLE_MJD, Datum
from vinci_jax.instrument.passband import Passband, band_at, band_named, channel_shape, passband
from vinci_jax.products.latex import CAPTION, KEPT_MARK, LATEX_MARK
from vinci_jax.products.v2_table import without_apostrophes
from vinci_jax.schema.columns import Row
from vinci_jax.schema.status import is_doubtful
from vinci_jax.tables.kinds import V2, baseline_in, mjd_in, position_in
from vinci_jax.tables.reading import FOOTNOTE, RowError, Table, TableRow
from vinci_jax.tables.text import read_bytes

SUFFIXES = ".csv .ecsv .tsv .txt .dat .tab .tbl .mrt .vot .xml .tex .md .xls .xlsx .ods".split()  # noqa: SIM905
"""Of the files that are taken for tables. A workbook is refused with the way out."""
_NO_BAND = (
    "no band or wavelength is stated, so VINCI's K band is assumed; if that is wrong, give "
    "--wavelength or --band"
)


class Unstated(NamedTuple):
    """What the user gives for the lines that do not state it."""

    target: str | None = None
    band: str | None = None
    wavelength_um: float | None = None

    def check(self) -> None:
        """Refuse a band or a wavelength that cannot be."""
        if self.band is not None and not band_named(str(self.band)):
            raise InputError(f"--band is {self.band}; give K or H, or else --wavelength")
        if (size := self.wavelength_um) is None:
            return
        if not isinstance(size, int | float) or not 0.1 < size < 100:
            raise InputError(f"--wavelength is {size}; give it in µm, as 2.13")
        if self.band and band_at(size) != band_named(self.band):
            raise InputError(f"--wavelength {size} is not in --band {self.band}; correct one")


def read_v2_table(path: Path, unstated: Unstated) -> tuple[list[Datum], list[str]]:
    """Return a table's points, and the messages for its rows that are left out."""
    table = Table(path, V2)
    if "mu2" in table and ("v2_shared" in table or not ("v2" in table or "vis" in table)):
        raise InputError(
            f"{path}: is a table of μ²; give its result folder, or make one with `calibrate`"
        )
    points = table.converted(_Points(table, unstated).point)
    if points:
        table.tell()
    return points, table.refusals()


class _Kept(NamedTuple):
    """What a LaTeX table of ours keeps in a comment."""

    wavelengths_um: dict[str, float]
    estimator: str = NOT_STATED
    calibration: str = NOT_STATED
    spectra: str = ""


def _kept_in(path: Path) -> _Kept:
    """Read that comment. The tables of earlier releases have none."""
    _, found, rest = read_bytes(path).decode(errors="replace").partition(KEPT_MARK)
    if not found:
        return _Kept({})
    try:
        wavelengths_um, *words = _Kept(**json.loads(rest.partition("\n")[0]))
        sizes = {band: float(size) for band, size in dict(wavelengths_um).items()}
        if all(band_at(size) == band for band, size in sizes.items()):
            return _Kept(sizes, *map(str, words))
    except (ValueError, TypeError):
        pass
    raise InputError(f"{path}: the comment that has its wavelength is damaged; export it again")


class _Points:
    """What the points of one table share."""

    def __init__(self, table: Table, unstated: Unstated) -> None:
        self._table, self._name = table, "v2" if "v2" in table else "vis"
        self._bands = TableBands(table, unstated.band, unstated.wavelength_um)
        table.remarks[_NO_BAND] = self._bands.lines_taken_as_k()
        self._is_our_csv = "v2_shared" in table
        is_our_latex = read_bytes(table.path, len(LATEX_MARK)) == LATEX_MARK
        our_caption = CAPTION.match(table.caption) if is_our_latex else None
        self._target = our_caption["star"] if our_caption else unstated.target or table.path.stem
        # Our LaTeX tables mark a doubtful point with an asterisk.
        self._doubtful = set(table.remarks.pop(FOOTNOTE, ()) if is_our_latex else ())
        self._kept = _kept_in(table.path) if is_our_latex else _Kept({})
        self._stars: dict[tuple[str, Place | None], Row] = {}
        self._first_lines: dict[tuple[object, ...], int] = {}
        self._wavelengths = defaultdict(set)
        for row in table.rows:
            self._wavelengths[row["target"], row["band"]].add(row["wavelength_um"])

    def point(self, row: TableRow) -> Datum:
        """Make a row's point."""
        v2, stat, syst = self._v2_and_errors(row)
        wavelength_um, shape = self._passband(row)
        baseline_m, u_m, v_m = baseline_in(self._table, row, wavelength_um)
        mjd = mjd_in(row, POSSIBLE_MJD)
        # A copy of a line gets the same source, and so counts once.
        first = self._first_lines.setdefault(tuple(row.items()), row.line)
        file = without_apostrophes(row["file"] or "") if self._is_our_csv else ""
        status = (row["status"] or "ok") if file else None
        is_flagged = is_doubtful(status) or row.line in self._doubtful
        return Datum(
            source=file or (f"line {first}" if mjd is None else f"MJD {mjd:.6f}"),
            row=self._star(row),
            baseline_m=baseline_m,
            wavenumber_per_cm=1e4 / wavelength_um,
            shape=shape,
            v2=v2,
            err_stat=stat,
            flagged=is_flagged if row["flagged"] is None else row["flagged"],
            err_syst=syst,
            shared=row["v2_shared"] or self._shared(row, v2, syst),
            status=status,
            origin=str(row.path),
            statement=self._statement(row),
            u_m=math.nan if u_m is None else u_m,
            v_m=math.nan if v_m is None else v_m,
            mjd=math.nan if mjd is None else mjd,
        )

    def _statement(self, row: TableRow) -> Statement:
        calibration, spectra = self._kept.calibration, self._kept.spectra
        if self._is_our_csv:
            calibration, spectra = row["calibration"], without_apostrophes(row["spectra"] or "")
        return Statement(
            estimator=(row["estimator"] or self._kept.estimator,),
            calibration=(calibration or NOT_STATED,),
            simulated=bool(row["simulated"]) or "simulated data" in self._table.caption,
            spectra=parts_of(spectra),
        )

    def _v2_and_errors(self, row: TableRow) -> tuple[float, float, float]:
        """Return V² with its statistical and systematic errors, from any two of their parts."""
        parts = ("", "_err", "_err_stat", "_err_syst", "_err_total")
        value, error, stat, syst, total = (row[self._name + part] for part in parts)
        if stat is None and syst is not None and error is not None:
            stat = error
            self._table.assumed["error"] = "the error beside the systematic one is statistical"
        total = error if total is None else total
        if stat is None and total is not None:
            stat = math.sqrt(max(total**2 - (syst or 0) ** 2, 0))
        elif stat is not None and syst is None and total is not None:
            syst = math.sqrt(max(total**2 - stat**2, 0))
        if not stat:
            raise RowError(row, "has no statistical error above zero", "give one")
        if self._name == "v2":
            return value, stat, syst or 0.0
        self._table.assumed["vis"] = "the visibilities are V, which is squared for the fit"
        # The second term is all that is left of the error at a null.
        stat = math.hypot(2 * value * stat, 2**0.5 * stat**2)
        return value**2, stat, 2 * abs(value) * (syst or 0.0)

    def _star(self, row: TableRow) -> Row:
        name = without_apostrophes(row["target"] or self._target)
        if not identity(name):
            raise RowError(row, "has no target", "name the star")
        place = place_at(*position_in(row))
        position = Row(ra_deg=place.ra_deg, dec_deg=place.dec_deg) if place else Row()
        return self._stars.setdefault((name, place), Row(target=name) | position)

    def _passband(self, row: TableRow) -> tuple[float, Passband]:
        """Return the effective wavelength in µm, and the band's shape."""
        (band, wavelength_um), assumed = self._bands.of(row), self._table.assumed
        if band and band in self._kept.wavelengths_um and not row["wavelength_um"]:
            kept_um = self._kept.wavelengths_um[band]
            if wavelength_um is not None:
                assumed[band] = (
                    f"{band} is at the table's own {kept_um:.4f} µm, not at --wavelength"
                )
            return kept_um, passband(band)
        if wavelength_um is None:
            if band:
                assumed[band] = f"{band} is VINCI's band, at {nominal_um(band):.4f} µm"
            return nominal_um(band or "K"), passband(band or "K")
        if (width_um := row["bandwidth_um"]) is not None:
            if not 0 <= width_um < wavelength_um:
                raise RowError(row, f"the bandwidth is {width_um:g} µm", "state its unit, as (nm)")
            return wavelength_um, channel_shape(width_um / wavelength_um)
        # Several wavelengths in one band are the channels of a spectrograph.
        is_one = len(self._wavelengths[row["target"], row["band"]]) == 1
        is_one &= (
            wavelength_um == self._bands.wavelength_um
            or "frequency" not in self._table
            or "wavelength_um" in self._table
        )
        if band and (is_one or self._is_our_csv):
            if not self._is_our_csv:
                assumed[f"width of {band}"] = f"{band} is as wide as VINCI's"
            return wavelength_um, passband(band)
        assumed["width"] = "bands are narrow"
        return wavelength_um, channel_shape(0.0)

    def _shared(self, row: TableRow, v2: float, syst: float) -> str | None:
        """Share the systematic error, in equal parts, with each of the row's calibrators."""
        if not (v2 and syst):
            return None
        names = set(filter(None, map(identity, re.split("[,;/]", row["calibrators"] or ""))))
        whom = "the points that have a calibrator in common" if names else "all of a star's points"
        self._table.assumed[whom] = f"the systematic error is shared by {whom}"
        term = syst / abs(v2) / math.sqrt(len(names) or 1)
        return encode_shared({f"{SYSTEMATIC}{row.path} {x}": term for x in names or [""]})
