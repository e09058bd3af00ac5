"""The squared visibilities of anyone's OIFITS file, version 1 or 2."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from vinci_jax.base.errors import InputError
from vinci_jax.fitting.points import Correlations, Datum
from vinci_jax.instrument.passband import Passband, channel_shape
from vinci_jax.oifits.writing import PASSBAND_TABLE
from vinci_jax.raw.hdus import Hdu, read_hdus
from vinci_jax.raw.streams import read_whole

_BROKEN = "it is not valid OIFITS, so ask for another copy"
_WAVELENGTHS_M = (1e-7, 1e-4)


@np.errstate(all="ignore")
def read_oifits(path: Path) -> list[Datum]:
    """Every point with a finite value, a positive error and a baseline; flagged ones too."""
    hdus = list(read_hdus(read_whole(path)))
    tables = [hdu for hdu in hdus if hdu.name == "OI_VIS2" and hdu.data]
    if not tables:
        held = ", ".join(dict.fromkeys(hdu.name for hdu in hdus if hdu.name)) or "no table"
        raise InputError(f"has no OI_VIS2 rows, so no V² to fit (it has {held}); leave it out")
    stars = _find(hdus, "OI_TARGET")
    names = dict(zip(_numbers(stars, "TARGET_ID")[:, 0], _texts(stars, "TARGET"), strict=True))
    correlations = {
        hdu.header.text("CORRNAME"): _correlations(hdu)
        for hdu in hdus
        if hdu.name == "OI_CORR" and hdu.data
    }
    points = [each for table in tables for each in _points(table, hdus, names, correlations)]
    if not points:
        raise InputError("none of its V² has a finite value, error and baseline; leave it out")
    return points


def _find(hdus: list[Hdu], name: str, instrument: str | None = None) -> Hdu:
    for hdu in hdus:
        if hdu.name == name and instrument in (None, hdu.header.text("INSNAME")):
            return hdu
    raise InputError(f"has no {name}{f' for {instrument}' if instrument else ''}; {_BROKEN}")


def _numbers(table: Hdu, name: str) -> np.ndarray:
    field = table.fields.get(name)
    if field is None or not field.is_numeric:
        raise InputError(f"its {table.name} has no numbers under {name}; {_BROKEN}")
    return field.physical()


def _texts(table: Hdu, name: str) -> list[str]:
    field = table.fields.get(name)
    if field is None or field.stored is None or field.stored.dtype.kind != "S":
        raise InputError(f"its {table.name} has no text under {name}; {_BROKEN}")
    return [each.partition(b"\0")[0].decode("latin-1").strip() for each in field.stored[:, 0]]


def _correlations(table: Hdu) -> Correlations:
    first, second, value = (_numbers(table, name)[:, 0] for name in ("IINDX", "JINDX", "CORR"))
    return Correlations(first.astype(int), second.astype(int), value)


def _channels(hdus: list[Hdu], instrument: str) -> list[tuple[float, Passband]]:
    """The wavenumber and the shape of each channel."""
    for table in (hdu for hdu in hdus if hdu.name == PASSBAND_TABLE):
        if instrument in (listed := _texts(table, "INSNAME")):
            nodes = (
                _numbers(table, name)[listed.index(instrument)] for name in ("WAVENUMBER", "WEIGHT")
            )
            band = Passband(next(nodes), next(nodes), instrument)
            if "EFF_WAVE_RELERR" in table.fields:
                errors = _numbers(table, "EFF_WAVE_RELERR")
                band = band._replace(relative_err=float(errors[listed.index(instrument), 0]))
            finite = np.isfinite(band.centre_per_cm + band.relative_err)
            if not (np.all(band.wavenumber_per_cm > 0) and finite):
                raise InputError(f"its {PASSBAND_TABLE} is damaged; export it again")
            return [(band.centre_per_cm, band)]
    table = _find(hdus, "OI_WAVELENGTH", instrument)
    wavelength_m, width_m = (_numbers(table, name)[:, 0] for name in ("EFF_WAVE", "EFF_BAND"))
    if not np.all((wavelength_m > _WAVELENGTHS_M[0]) & (wavelength_m < _WAVELENGTHS_M[1])):
        raise InputError(f"the EFF_WAVE of {instrument} is not a wavelength in metres; {_BROKEN}")
    widths = np.clip(np.nan_to_num(np.abs(width_m / wavelength_m)), 0, 1)
    return [
        (0.01 / each, channel_shape(width))
        for each, width in zip(wavelength_m, widths, strict=True)
    ]


def _points(
    table: Hdu, hdus: list[Hdu], names: dict[float, str], correlations: dict[str, Correlations]
) -> Iterator[Datum]:
    channels = _channels(hdus, table.header.text("INSNAME"))
    v2, error = _numbers(table, "VIS2DATA"), _numbers(table, "VIS2ERR")
    flags = table.fields.get("FLAG")
    flagged = np.zeros(v2.shape, bool) if flags is None else flags.truths()
    if not v2.shape == error.shape == flagged.shape == (len(v2), len(channels)):
        raise InputError(f"its OI_VIS2 and OI_WAVELENGTH differ in their channels; {_BROKEN}")
    baseline_m = np.hypot(_numbers(table, "UCOORD")[:, 0], _numbers(table, "VCOORD")[:, 0])
    target_ids, mjd = _numbers(table, "TARGET_ID")[:, 0], _numbers(table, "MJD")[:, 0]
    if unlisted := set(target_ids) - set(names):
        raise InputError(f"its OI_TARGET lacks TARGET_ID {min(unlisted):g}; {_BROKEN}")
    ours = _our_columns(table, v2[:, 0], error[:, 0])
    matrix = correlations.get(table.header.text("CORRNAME"))
    indexed = matrix is not None and "CORRINDX_VIS2DATA" in table.fields
    starts = _numbers(table, "CORRINDX_VIS2DATA")[:, 0].astype(int) if indexed else None
    usable = (
        np.isfinite(v2 + error) & (error > 0) & ((baseline_m > 0) & (baseline_m < 1e4))[:, None]
    )
    for row, channel in zip(*np.nonzero(usable), strict=True):
        wavenumber, shape = channels[channel]
        datum = Datum(
            source=f"MJD {mjd[row]:.6f}",
            target=names[target_ids[row]] or f"TARGET_ID {target_ids[row]:g}",
            baseline_m=baseline_m[row],
            wavenumber_per_cm=wavenumber,
            shape=shape,
            v2=v2[row, channel],
            err_stat=error[row, channel],
            flagged=bool(flagged[row, channel]),
        )
        if ours[row]:
            yield datum._replace(**ours[row])
        elif starts is not None:
            yield datum._replace(correlations=matrix, place=starts[row] + channel)
        else:
            yield datum


def _our_columns(table: Hdu, v2: np.ndarray, error: np.ndarray) -> list[dict]:
    """What vinci-jax adds, for the rows whose VIS2ERR nobody has changed since."""
    if "NS_SHARED" not in table.fields:
        return [{}] * len(v2)
    texts = {"source": "NS_FILE", "status": "NS_STATUS", "shared": "NS_SHARED"}
    columns: dict[str, list] = {name: _texts(table, column) for name, column in texts.items()}
    columns["err_stat"] = list(_numbers(table, "NS_VIS2ERR_STAT")[:, 0])
    columns["err_syst"] = list(_numbers(table, "NS_VIS2ERR_SYST")[:, 0])
    intact = np.isclose(np.hypot(columns["err_stat"], columns["err_syst"]), error, 1e-6, 0)
    return [
        {name: values[row] for name, values in columns.items()} if intact[row] else {}
        for row in range(len(v2))
    ]
