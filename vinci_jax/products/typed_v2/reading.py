"""The lines of a table of V², as points to fit."""

import math
import re
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

from vinci_jax.base.errors import InputError
from vinci_jax.base.names import identity
from vinci_jax.base.progress import current_progress
from vinci_jax.base.rows import Row
from vinci_jax.base.status import is_doubtful
from vinci_jax.base.typed.lines import Line, on_lines
from vinci_jax.base.typed.tables import tell_assumed
from vinci_jax.calibration.catalogues.angles import position_in
from vinci_jax.calibration.shared import SYSTEMATIC, encode_shared
from vinci_jax.calibration.stars.places import Place, place_at
from vinci_jax.fitting.points import POSSIBLE_MJD, Datum
from vinci_jax.fitting.statement import NOT_STATED, Statement
from vinci_jax.instrument.passband import Passband, band_at, band_named, channel_shape, passband
from vinci_jax.products.typed_v2.layout import read_lines
from vinci_jax.products.typed_v2.values import Values
from vinci_jax.products.v2_table import JD_LESS_MJD, without_apostrophes

SUFFIXES = (".csv", ".ecsv", ".tsv", ".txt", ".dat", ".tab", ".tex", ".md", ".xls", ".xlsx", ".ods")
"""Of the files that are taken for tables. A workbook is refused with the way out."""
_POSSIBLE_UM = (0.1, 100.0)
_LONGEST_BASELINE_M = 2000
_WAVELENGTHS_PER_UNIT = {
    "Mlambda": 1e6,
    "klambda": 1e3,
    **dict.fromkeys(("λ", "lambda", "1/rad", "rad-1", "cycles/rad"), 1.0),
    **dict.fromkeys(("1/arcsec", "arcsec-1", "cycles/arcsec"), 3600 * math.degrees(1)),
}
_OFFSET = re.compile(r"-(\d[\d.]*(?:e\+?\d)?)|\+?(24\d{5}(?:\.\d+)?)\+?")
_MOST_REFUSALS = 10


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
        if not isinstance(size, int | float) or not _POSSIBLE_UM[0] < size < _POSSIBLE_UM[1]:
            raise InputError(f"--wavelength is {size}; give it in µm, as 2.13")
        if self.band and band_at(size) != band_named(self.band):
            raise InputError(f"--wavelength {size} is not in --band {self.band}; correct one")


def read_v2_table(path: Path, unstated: Unstated) -> tuple[list[Datum], list[str]]:
    """The points, and a message for the lines that are left out."""
    refused: list[tuple[Line, InputError]] = []
    data = []
    if lines := read_lines(path, refused):
        table = _Table(lines, unstated)
        for line in lines:
            try:
                data.append(table.point(line))
            except InputError as error:
                refused.append((line, error))
        if data:
            table.tell_assumed()
    refused.sort(key=lambda each: each[0].number_in_file)
    messages = [str(error) for _, error in refused[:_MOST_REFUSALS]]
    if others := [line.number_in_file for line, _ in refused[_MOST_REFUSALS:]]:
        messages.append(f"{on_lines(path, others)}: cannot be read either")
    return data, messages


class _Table:
    def __init__(self, lines: list[Line], unstated: Unstated) -> None:
        self._path, self._units, self._unstated = lines[0].path, lines[0].units, unstated
        self._is_ours = "v2_shared" in self._units
        if "mu2" in self._units and (self._is_ours or not {"v2", "vis"} & self._units.keys()):
            raise InputError(
                f"{self._path}: is a table of μ²; give the result folder, or make one from it "
                "with `calibrate`"
            )
        self._assumed: dict[str, None] = {}
        self._values = Values(lines, self._assumed)
        self._stars: dict[tuple[str, Place | None], Row] = {}
        self._first_lines: dict[tuple[str, ...], int] = {}
        self._without_band: list[int] = []
        self._wavelengths = defaultdict(set)
        for line in lines:
            self._wavelengths[line.text("target"), line.text("band")].add(
                line.text("wavelength_um")
            )

    def point(self, line: Line) -> Datum:
        """`InputError` if a cell cannot be."""
        v2, stat, syst = self._values.of(line)
        wavelength_um, shape = self._band(line)
        baseline_m, u_m, v_m = self._baseline(line, wavelength_um)
        mjd = self._mjd(line)
        # A copy of a line gets the same source, and so counts once.
        first = self._first_lines.setdefault(tuple(line.cells.values()), line.number_in_file)
        source = f"line {first}" if math.isnan(mjd) else f"MJD {mjd:.6f}"
        file = without_apostrophes(line.text("file")) if self._is_ours else ""
        status = (line.text("status") or "ok") if file else None
        flagged = line.truth("flagged")
        return Datum(
            source=file or source,
            row=self._star(line),
            baseline_m=baseline_m,
            wavenumber_per_cm=1e4 / wavelength_um,
            shape=shape,
            v2=v2,
            err_stat=stat,
            flagged=is_doubtful(status) if flagged is None else flagged,
            err_syst=syst,
            shared=line.text("v2_shared") or self._shared(line, v2, syst),
            status=status,
            origin=str(self._path),
            statement=Statement(
                estimator=(line.text("estimator") or NOT_STATED,),
                calibration=((self._is_ours and line.text("calibration")) or NOT_STATED,),
                simulated=bool(line.truth("simulated")),
            ),
            u_m=u_m,
            v_m=v_m,
            mjd=mjd,
        )

    def tell_assumed(self) -> None:
        """The band is warned of, since the diameter scales with it."""
        tell_assumed(self._path, list(self._assumed))
        if self._without_band:
            current_progress().warn(
                f"{on_lines(self._path, self._without_band)}: no band or wavelength is stated, so "
                "VINCI's K band is assumed; if that is wrong, give --wavelength or --band"
            )

    def _assume(self, words: str) -> None:
        self._assumed[words] = None

    def _star(self, line: Line) -> Row:
        if "target" in self._units:
            name = without_apostrophes(line.text("target"))
        else:
            name = self._unstated.target or self._path.stem
            self._assume(f"the star is {name}")
        if not identity(name):
            raise line.error("has no target; name the star")
        place = place_at(*position_in(line))
        position = Row(ra_deg=place.ra_deg, dec_deg=place.dec_deg) if place else Row()
        return self._stars.setdefault((name, place), Row(target=name) | position)

    def _mjd(self, line: Line) -> float:
        column = next((x for x in ("mjd", "jd") if not line.is_empty(x)), None)
        if column is None:
            return math.nan
        offset = _OFFSET.fullmatch(self._units[column])
        days = line.number(column, None if offset else "d") or 0.0
        days += float(offset[1] or offset[2]) if offset else 0.0
        mjd = days - JD_LESS_MJD * (column == "jd")
        if not POSSIBLE_MJD[0] < mjd < POSSIBLE_MJD[1]:
            raise line.error(
                f"{column} is {line.text(column)}, which is no such date; let the heading say what "
                "it is, as MJD, JD or JD-2450000"
            )
        return mjd

    def _band(self, line: Line) -> tuple[float, Passband]:
        """The effective wavelength in µm, and the shape."""
        word = "" if line.is_empty("band") else line.text("band")
        band = band_named(word or self._unstated.band or "")
        column = "band" if word[:1].isdigit() and line.is_empty("wavelength_um") else None
        wavelength_um = line.number(column or "wavelength_um", "um")
        if wavelength_um is None:
            given = self._unstated.wavelength_um
            wavelength_um = given if given and band in (None, band_at(given)) else None
        elif not _POSSIBLE_UM[0] < wavelength_um < _POSSIBLE_UM[1]:
            raise line.error(f"the wavelength is {wavelength_um:g} µm; state its unit, as (nm)")
        elif band and band != band_at(wavelength_um):
            raise line.error(f"the wavelength of {wavelength_um:g} µm is not in {band}; correct it")
        if wavelength_um is None:
            if word and not band:
                raise line.error(f"band is {word}; give K or H, or a wavelength in its own column")
            if not band:
                self._without_band.append(line.number_in_file)
            shape = passband(band or "K")
            if band:
                self._assume(f"{band} is VINCI's band, at {1e4 / shape.centre_per_cm:.4f} µm")
            return 1e4 / shape.centre_per_cm, shape
        if (width_um := line.number("bandwidth_um", "um")) is not None:
            if not 0 <= width_um < wavelength_um:
                raise line.error(f"the bandwidth is {width_um:g} µm; state its unit, as (nm)")
            return wavelength_um, channel_shape(width_um / wavelength_um)
        # Several wavelengths in one band are the channels of a spectrograph.
        whole = self._is_ours or len(self._wavelengths[line.text("target"), line.text("band")]) == 1
        if not self._is_ours:
            self._assume(f"{band} is as wide as VINCI's" if band and whole else "bands are narrow")
        return wavelength_um, passband(band) if band and whole else channel_shape(0.0)

    def _length_m(self, line: Line, column: str, wavelength_um: float) -> float | None:
        unit = self._units.get(column, "")
        if per_unit := _WAVELENGTHS_PER_UNIT.get(unit.replace("^", "")):
            size = line.number(column)
            return None if size is None else size * per_unit * wavelength_um * 1e-6
        if line.is_empty(column):
            return None
        if column == "frequency":
            raise line.error("the spatial frequency has no known unit; state it, as (Mlambda)")
        if not unit:
            self._assume("baselines are in m")
        return line.number(column, "m")

    def _baseline(self, line: Line, wavelength_um: float) -> tuple[float, float, float]:
        """Its length, u and v."""
        length_m, u_m, v_m = (
            self._length_m(line, x, wavelength_um) for x in ("baseline_m", "u_m", "v_m")
        )
        if u_m is not None and v_m is not None:
            from_uv = math.hypot(u_m, v_m)
            if length_m is not None and not math.isclose(length_m, from_uv, rel_tol=0.02):
                raise line.error(
                    f"the baseline is {length_m:g} m, but u and v give {from_uv:g} m; check "
                    "their units"
                )
            length_m = length_m or from_uv
        elif length_m is None:
            length_m = self._length_m(line, "frequency", wavelength_um)
        if length_m is None or not 0 < length_m < _LONGEST_BASELINE_M:
            told = "missing" if length_m is None else f"{length_m:g} m"
            raise line.error(f"the baseline is {told}; give it or u and v, and state their unit")
        if u_m is not None and v_m is not None:
            return length_m, u_m, v_m
        if (azimuth_deg := line.number("azimuth_deg", "deg")) is None:
            return length_m, math.nan, math.nan
        if abs(azimuth_deg) > 360:
            raise line.error(f"the azimuth is {azimuth_deg:g}°; give degrees east of north")
        if not self._is_ours:
            self._assume(f"azimuths are east of north, in {self._units['azimuth_deg'] or 'deg'}")
        angle = math.radians(azimuth_deg)
        return length_m, length_m * math.sin(angle), length_m * math.cos(angle)

    def _shared(self, line: Line, v2: float, syst: float) -> str | None:
        """The systematic error, in equal parts from each of the line's calibrators."""
        if not (v2 and syst):
            return None
        names = set(filter(None, map(identity, re.split("[,;/]", line.text("calibrators")))))
        whom = "the points that have a calibrator in common" if names else "all of a star's points"
        self._assume(f"the systematic error is shared by {whom}, and with no other file")
        term = syst / abs(v2) / math.sqrt(len(names) or 1)
        return encode_shared({f"{SYSTEMATIC}{self._path} {x}": term for x in names or [""]})
