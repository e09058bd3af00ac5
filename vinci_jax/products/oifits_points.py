"""The squared visibilities of anyone's OIFITS file, version 1 or 2."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from vinci_jax.base.errors import InputError
from vinci_jax.base.names import identity, read_names
from vinci_jax.base.progress import current_progress
from vinci_jax.base.words import counted, plural
from vinci_jax.calibration.statement import Statement, UsedDiameter, parts_of
from vinci_jax.fitting.points import POSSIBLE_MJD, Correlations, Datum
from vinci_jax.instrument.passband import Passband, channel_shape
from vinci_jax.oifits.statement import CALIBRATOR_TABLE, statement_in
from vinci_jax.oifits.writing import PASSBAND_TABLE
from vinci_jax.raw.compression.streams import read_whole
from vinci_jax.raw.fits.hdus import BLOCK, Hdu, read_hdus
from vinci_jax.raw.fits.tables import TableColumn
from vinci_jax.schema.columns import BETWEEN_BARS, Row
from vinci_jax.tables.units import conversion, unit_named

BROKEN = "it is not valid OIFITS, so ask for another copy"
RUN_TOGETHER = "if several files were joined, give them one by one"
_UNITS = {
    **dict.fromkeys(("EFF_WAVE", "EFF_BAND", "UCOORD", "VCOORD"), "m"),
    **dict.fromkeys(("VIS2DATA", "VIS2ERR", "NS_VIS2ERR_STAT", "NS_VIS2ERR_SYST"), ""),
    **dict.fromkeys(("CORR", "EFF_WAVE_RELERR"), ""),
    **dict.fromkeys(("RAEP0", "DECEP0"), "deg"),
    **dict.fromkeys(("DIAMETER", "DIAMETER_ERR"), "mas"),
    "MJD": "d",
    "WAVENUMBER": "cm-1",
}
_NO_UNIT = ("", "1", "-", "--", "n/a", "na", "none", "null", "no unit", "unitless", "dimensionless")

_WAVELENGTHS_M = (1e-7, 1e-4)
_SAME_PLACE_DEG = 0.1
_OTHER_DATA = ("OI_VIS", "OI_T3", "OI_FLUX")


def keyed(hdus: Sequence[Hdu], name: str, keyword: str, key: str) -> Hdu | None:
    """The table that a key stands for. Exact copies of it leave no doubt."""
    found = [hdu for hdu in hdus if hdu.name == name and hdu.header.text(keyword) == key]
    if len(found) > 1 and len(set(map(_content, found))) > 1:
        raise InputError(
            f"{keyword} {key!r} stands for {len(found)} {name} tables that differ; {RUN_TOGETHER}"
        )
    return found[0] if found else None


def _content(table: Hdu) -> tuple[object, ...]:
    columns = ((x.name, x.unit, x.scale, x.zero) for x in table.fields.values())
    return bytes(table.data), *columns


def numbers(table: Hdu, name: str, wavelengths_m: Sequence[float] = ()) -> np.ndarray:
    """``(row, element)``. With a single channel, a length may be in units of its wavelength."""
    field = _column(table, name)
    if field is None or not field.is_numeric:
        raise InputError(f"its {table.name} has no numbers under {name}; {BROKEN}")
    stated, wanted = unit_named(field.unit) or field.unit, _UNITS.get(name)
    if wanted in (None, stated) or stated.lower() in _NO_UNIT or stated.upper() == name:
        return field.physical()
    if len(wavelengths_m) == 1 and (count := conversion(stated, "1/rad")):
        return field.physical() * count * wavelengths_m[0]
    if (factor := conversion(stated, wanted)) is None:
        raise InputError(
            f"the {name} of its {table.name} is in {field.unit!r}; write it "
            + (f"in {wanted}" if wanted else "as a plain fraction")
        )
    return field.physical() * factor


def texts(table: Hdu, name: str) -> list[str]:
    """One for each row."""
    field = _column(table, name)
    if field is None or field.stored is None or field.stored.dtype.kind != "S":
        raise InputError(f"its {table.name} has no text under {name}; {BROKEN}")
    return [each.partition(b"\0")[0].decode("latin-1").strip() for each in field.stored[:, 0]]


def _column(table: Hdu, name: str) -> TableColumn | None:
    if any(each.startswith(f"{name}#") for each in table.fields):
        raise InputError(f"its {table.name} has two columns named {name}; {BROKEN}")
    return table.fields.get(name)


class Content(NamedTuple):
    """All that a file has measured."""

    data: list[Datum]
    """Every V², with the flagged and the unusable ones."""
    other_tables: Counter[str]
    broken: list[str]
    """A message for each OI_VIS2 table that could not be read."""


@np.errstate(all="ignore")
def read_oifits(path: Path) -> Content:
    """It is refused if no V² at all can be used."""
    content = read_whole(path)
    hdus = list(read_hdus(content))
    if any(content[at : at + 9] == b"SIMPLE  =" for at in range(BLOCK, len(content), BLOCK)):
        raise InputError(f"holds a second FITS file after the first; {RUN_TOGETHER}")
    tables = [hdu for hdu in hdus if hdu.name == "OI_VIS2" and hdu.data]
    if not tables:
        held = ", ".join(dict.fromkeys(hdu.name for hdu in hdus if hdu.name)) or "no table"
        raise InputError(f"has no OI_VIS2 rows, so no V² to fit (it has {held}); leave it out")
    stars = _stars(hdus)
    correlations = {
        hdu.header.text("CORRNAME"): _correlations(hdu)
        for hdu in hdus
        if hdu.name == "OI_CORR" and hdu.data
    }
    data, broken, statement = [], [], statement_in(hdus[0].header, _diameters(hdus))
    for rank, table in enumerate(tables, 1):
        try:
            data += list(_points(table, rank, hdus, stars, correlations, str(path), statement))
        except InputError as error:
            if len(tables) == 1:
                raise
            rows = table.header.text("NAXIS2")
            unit = "row" if rows == "1" else "rows"
            broken.append(f"OI_VIS2 table {rank}, of {rows} {unit}, is left out: {error}")
    if not data:
        raise InputError("; ".join(broken) or f"its OI_VIS2 has no channel; {BROKEN}")
    if all(each.unusable for each in data):
        reasons = counted(Counter(each.unusable for each in data))
        raise InputError(
            "; ".join([f"none of its V² can be used ({reasons}); leave it out", *broken])
        )
    return Content(data, Counter(hdu.name for hdu in hdus if hdu.name in _OTHER_DATA), broken)


def _stars(hdus: list[Hdu]) -> dict[float, Row]:
    """By TARGET_ID, from every OI_TARGET."""
    stars: dict[float, Row] = {}
    for table in (hdu for hdu in hdus if hdu.name == "OI_TARGET"):
        for key, row in _targets(table):
            if _are_two(stars.setdefault(key, row), row):
                raise InputError(
                    f"its OI_TARGET gives TARGET_ID {key:g} to two stars; {RUN_TOGETHER}"
                )
    if not stars:
        raise InputError(f"has no OI_TARGET; {BROKEN}")
    return stars


def _are_two(one: Row, other: Row) -> bool:
    places = [(row["ra_deg"], row["dec_deg"]) for row in (one, other)]
    offsets = [abs((a - b + 180) % 360 - 180) for a, b in zip(*places, strict=True) if a and b]
    apart = any(offset > _SAME_PLACE_DEG for offset in offsets)
    return apart or identity(one["target"]) != identity(other["target"])


def _targets(table: Hdu) -> Iterator[tuple[float, Row]]:
    ids, names = numbers(table, "TARGET_ID")[:, 0].tolist(), texts(table, "TARGET")
    aliases = texts(table, "NS_ALIASES") if "NS_ALIASES" in table.fields else [""] * len(ids)
    ra_deg, dec_deg = (
        numbers(table, field.name)[:, 0].tolist()
        if field and field.is_numeric
        else [None] * len(ids)
        for field in map(table.fields.get, ("RAEP0", "DECEP0"))
    )
    for key, name, others, ra, dec in zip(ids, names, aliases, ra_deg, dec_deg, strict=True):
        target = name if identity(name) else f"TARGET_ID {key:g}"
        yield key, Row(target=target, aliases=BETWEEN_BARS.read(others), ra_deg=ra, dec_deg=dec)


def _diameters(hdus: list[Hdu]) -> list[UsedDiameter]:
    found: list[UsedDiameter] = []
    for table in (hdu for hdu in hdus if hdu.name == CALIBRATOR_TABLE and hdu.data):
        names, bands, sources = (texts(table, name) for name in ("TARGET", "BAND", "SOURCE"))
        sizes, errors = (numbers(table, x)[:, 0].tolist() for x in ("DIAMETER", "DIAMETER_ERR"))
        found += map(UsedDiameter, names, bands, sizes, errors, sources)
    return found


def _statements(table: Hdu, count: int, statement: Statement) -> list[Statement]:
    """Return each row's statement, with its own calibrators and spectra alone."""
    if "NS_CALIBRATORS" not in table.fields:
        return [statement] * count
    spectra = texts(table, "NS_SPECTRA") if "NS_SPECTRA" in table.fields else [""] * count
    cells = list(zip(texts(table, "NS_CALIBRATORS"), spectra, strict=True))
    band = table.header.text("INSNAME").removeprefix("VINCI_")[:1]
    known = [each for each in statement.diameters if each.band == band]
    own = {}
    for names, spectrum in set(cells):
        named = set(map(identity, read_names(names, (each.name for each in known))))
        used = tuple(each for each in known if identity(each.name) in named)
        own[names, spectrum] = statement._replace(diameters=used, spectra=parts_of(spectrum))
    return [own[cell] for cell in cells]


def _correlations(table: Hdu) -> Correlations:
    first, second, value = (numbers(table, name)[:, 0] for name in ("IINDX", "JINDX", "CORR"))
    return Correlations(first.astype(int), second.astype(int), value)


def _channels(hdus: list[Hdu], instrument: str) -> list[tuple[float, Passband]]:
    """The wavenumber and the shape of each channel."""
    table = keyed(hdus, "OI_WAVELENGTH", "INSNAME", instrument)
    for ours in (hdu for hdu in hdus if hdu.name == PASSBAND_TABLE):
        if instrument in (listed := texts(ours, "INSNAME")):
            nodes = (
                numbers(ours, name)[listed.index(instrument)] for name in ("WAVENUMBER", "WEIGHT")
            )
            band = Passband(next(nodes), next(nodes), instrument)
            if "EFF_WAVE_RELERR" in ours.fields:
                errors = numbers(ours, "EFF_WAVE_RELERR")
                band = band._replace(relative_err=float(errors[listed.index(instrument), 0]))
            finite = np.isfinite(band.centre_per_cm + band.relative_err)
            if not (np.all(band.wavenumber_per_cm > 0) and finite):
                raise InputError(f"its {PASSBAND_TABLE} is damaged; export it again")
            return [(band.centre_per_cm, band)]
    if table is None:
        raise InputError(f"has no OI_WAVELENGTH{instrument and f' for {instrument}'}; {BROKEN}")
    wavelength_m, width_m = (numbers(table, name)[:, 0] for name in ("EFF_WAVE", "EFF_BAND"))
    if not np.all((wavelength_m > _WAVELENGTHS_M[0]) & (wavelength_m < _WAVELENGTHS_M[1])):
        raise InputError(f"the EFF_WAVE of {instrument} is not a wavelength in metres; {BROKEN}")
    widths = np.nan_to_num(np.abs(width_m / wavelength_m))
    if np.any(widths > 1):
        raise InputError(
            f"the EFF_BAND of {instrument} is wider than its wavelength; write it in metres, or "
            "state its unit"
        )
    return [
        (0.01 / each, channel_shape(width))
        for each, width in zip(wavelength_m, widths, strict=True)
    ]


def _points(
    table: Hdu,
    rank: int,
    hdus: list[Hdu],
    stars: dict[float, Row],
    correlations: dict[str, Correlations],
    origin: str,
    statement: Statement,
) -> Iterator[Datum]:
    instrument = table.header.text("INSNAME")
    channels = _channels(hdus, instrument)
    for name, keyword in (("OI_ARRAY", "ARRNAME"), ("OI_CORR", "CORRNAME")):
        keyed(hdus, name, keyword, table.header.text(keyword))
    v2, error = numbers(table, "VIS2DATA"), numbers(table, "VIS2ERR")
    flags = table.fields.get("FLAG")
    flagged = np.zeros(v2.shape, bool) if flags is None else flags.truths()
    if not v2.shape == error.shape == flagged.shape == (len(v2), len(channels)):
        raise InputError(f"its OI_VIS2 and OI_WAVELENGTH differ in their channels; {BROKEN}")
    wavelengths_m = [0.01 / wavenumber for wavenumber, _ in channels]
    u_m, v_m = (numbers(table, name, wavelengths_m)[:, 0] for name in ("UCOORD", "VCOORD"))
    baseline_m = np.hypot(u_m, v_m)
    if "NS_SHARED" in table.fields:
        # We write a baseline of unknown direction along u.
        u_m, v_m = np.where(v_m == 0, np.nan, [u_m, v_m])
    target_ids, mjd = numbers(table, "TARGET_ID")[:, 0], numbers(table, "MJD")[:, 0]
    known_mjd = np.where((mjd > POSSIBLE_MJD[0]) & (mjd < POSSIBLE_MJD[1]), mjd, np.nan)
    if odd := mjd[np.isnan(known_mjd) & (mjd > 0)].tolist():
        current_progress().warn(
            f"{origin}: an MJD of {odd[0]:.10g} is no such date, and is ignored in "
            + plural(len(odd), "row")
        )
    ours = _our_columns(table, v2[:, 0], error[:, 0])
    statements = _statements(table, len(v2), statement)
    matrix = correlations.get(table.header.text("CORRNAME"))
    indexed = matrix is not None and "CORRINDX_VIS2DATA" in table.fields
    starts = numbers(table, "CORRINDX_VIS2DATA")[:, 0].astype(int) if indexed else None
    faults = {
        "of a TARGET_ID that OI_TARGET lacks": ~np.isin(target_ids, list(stars))[:, None],
        "with no finite V²": ~np.isfinite(v2),
        "with no finite error": ~np.isfinite(error),
        "with an error that is not positive": ~(error > 0),
        "with a VIS2DATA that no V² can have": _impossible(v2, error, flagged),
        "with a zero or impossible baseline": ~((baseline_m > 0) & (baseline_m < 1e4))[:, None],
    }
    fault = np.select(list(faults.values()), np.arange(1, len(faults) + 1).tolist())
    reasons, unknown = ("", *faults), Row()
    for row, channel in product(range(len(v2)), range(len(channels))):
        wavenumber, shape = channels[channel]
        datum = Datum(
            source=f"MJD {mjd[row]:.6f}",
            row=stars.get(target_ids[row], unknown),
            baseline_m=baseline_m[row],
            wavenumber_per_cm=wavenumber,
            shape=shape,
            v2=v2[row, channel],
            err_stat=error[row, channel],
            flagged=bool(flagged[row, channel]),
            origin=origin,
            unusable=reasons[fault[row, channel]],
            statement=statements[row],
            u_m=u_m[row],
            v_m=v_m[row],
            mjd=known_mjd[row],
            table=(instrument, rank),
        )
        if ours[row]:
            yield datum._replace(**ours[row])
        elif starts is not None:
            yield datum._replace(correlations=matrix, place=starts[row] + channel)
        else:
            yield datum


def _impossible(v2: np.ndarray, error: np.ndarray, flagged: np.ndarray) -> np.ndarray:
    """Far outside 0 to 1, and not by noise. If most are, the others are on that scale too."""
    judged = np.isfinite(v2) & (error > 0) & ~flagged
    impossible = judged & (np.abs(v2 - 0.5) - 0.5 > np.maximum(1, 5 * error))
    if 2 * impossible.sum() > judged.sum():
        raise InputError(
            f"its VIS2DATA reaches {np.abs(v2[impossible]).max():.3g}, which no V² can; write it "
            "as a fraction, or state its unit as %"
        )
    return impossible


def _our_columns(table: Hdu, v2: np.ndarray, error: np.ndarray) -> list[dict]:
    """What vinci-jax adds, for the rows whose VIS2ERR nobody has changed since."""
    if "NS_SHARED" not in table.fields:
        return [{}] * len(v2)
    worded = {"source": "NS_FILE", "status": "NS_STATUS", "shared": "NS_SHARED"}
    columns: dict[str, list] = {name: texts(table, column) for name, column in worded.items()}
    columns["err_stat"] = list(numbers(table, "NS_VIS2ERR_STAT")[:, 0])
    columns["err_syst"] = list(numbers(table, "NS_VIS2ERR_SYST")[:, 0])
    intact = np.isclose(np.hypot(columns["err_stat"], columns["err_syst"]), error, 1e-6, 0)
    return [
        {name: values[row] for name, values in columns.items()} if intact[row] else {}
        for row in range(len(v2))
    ]
