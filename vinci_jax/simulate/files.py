"""Write a simulated observation as four raw FITS files."""

import gzip
import io
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NamedTuple, get_args, get_origin, get_type_hints

import ncompress
import numpy as np
from astropy.io import fits
from jaxtyping import Float

from vinci_jax.base.dates import SECONDS_PER_DAY, archive_name, timestamp
from vinci_jax.base.errors import InputError
from vinci_jax.instrument.observation import SIGNALS, Batch, Observation
from vinci_jax.simulate.light import Simulated
from vinci_jax.simulate.scene import batch_spacing_s

PEDESTAL_ADU = 1000
"""Added to 16-bit counts, so that noise on a low dark level stays above zero."""

_TEMPLATE_LEAD_S = 10
_COMPRESSORS: dict[str, tuple[str, Callable[[bytes], bytes]]] = {
    "none": ("", bytes),
    "Z": (".Z", lambda content: ncompress.compress(content)),  # Held directly, it leaks at exit.
    "gz": (".gz", lambda content: gzip.compress(content, compresslevel=1, mtime=0)),
}


@dataclass(frozen=True, kw_only=True)
class RawFormat:
    """One of the layouts that a raw file may have."""

    rows: Literal["frame", "scan"] = "frame"
    """What a row of IMAGING_DATA holds."""
    counts: Literal["float", "uint16"] = "float"
    compression: Literal["none", "Z", "gz"] = "none"

    def __post_init__(self) -> None:
        for name, hint in get_type_hints(RawFormat).items():
            value, choices = getattr(self, name), get_args(hint)
            if get_origin(hint) is Literal and value not in choices:
                raise InputError(f"{name} is {value!r}; give one of {', '.join(choices)}")


DEFAULT_FORMAT = RawFormat()


class _Exposure(NamedTuple):
    """One batch with its place in the template: all that differs between the four files."""

    number: int
    dpr_type: str
    counts: Batch
    mjd: float
    template_mjd: float
    time_mjd: Float[np.ndarray, "scan sample"]
    opd_um: Float[np.ndarray, "scan sample"]


def write_observation(
    folder: str | Path, simulated: Simulated, raw_format: RawFormat = DEFAULT_FORMAT
) -> list[Path]:
    """Write the off-source, beam A, beam B and on-source files, and return them in that order."""
    exposures = _exposures(simulated.observation)
    suffix, compress = _COMPRESSORS[raw_format.compression]
    paths = [Path(folder) / (archive_name(e.mjd).replace(":", "_") + suffix) for e in exposures]
    for path in paths:
        if path.exists():
            raise InputError(f"{path}: exists already; give another folder")
    contents = [compress(_fits_bytes(simulated.observation, e, raw_format)) for e in exposures]
    Path(folder).mkdir(parents=True, exist_ok=True)
    for path, content in zip(paths, contents, strict=True):
        with path.open("xb") as stream:
            stream.write(content)
    return paths


def _exposures(observation: Observation) -> list[_Exposure]:
    """The calibration batches start whole minutes before the on-source one."""
    on_mjd, sample_s = observation.meta.mjd, observation.meta.sample_period_s
    if on_mjd is None or sample_s is None or observation.scan_mjd is None:
        raise InputError("the observation has no times; make it with simulate_observation")
    n_scans, _, n_samples = observation.on.shape
    span_s = np.ptp(observation.scan_mjd) * SECONDS_PER_DAY
    scan_s = span_s / (n_scans - 1) if n_scans > 1 else n_samples * sample_s
    spacing_s = batch_spacing_s(len(observation.off), scan_s)
    template_mjd = on_mjd - (3 * spacing_s + _TEMPLATE_LEAD_S) / SECONDS_PER_DAY
    batches = {
        "OFF": observation.off,
        "BEAMA": observation.beam_a,
        "BEAMB": observation.beam_b,
        "OBJECT": observation.on,
    }
    exposures = []
    for number, (dpr_type, counts) in enumerate(batches.items(), start=1):
        mjd = on_mjd - (4 - number) * spacing_s / SECONDS_PER_DAY
        scans = np.arange(len(counts))
        time_mjd = (
            mjd + (scans[:, None] * scan_s + np.arange(n_samples) * sample_s) / SECONDS_PER_DAY
        )
        opd_um = observation.opd_ramps_um()[scans % (1 if observation.backward is None else 2)]
        exposures.append(_Exposure(number, dpr_type, counts, mjd, template_mjd, time_mjd, opd_um))
    return exposures


def _fits_bytes(observation: Observation, exposure: _Exposure, raw_format: RawFormat) -> bytes:
    hdus = [
        _primary(observation, exposure),
        _detector_table(),
        _data_table(observation, exposure, raw_format),
    ]
    stream = io.BytesIO()
    fits.HDUList(hdus).writeto(stream)
    return stream.getvalue()


def _primary(observation: Observation, exposure: _Exposure) -> fits.PrimaryHDU:
    meta = observation.meta
    first, second = meta.stations or ("", "")
    hdu = fits.PrimaryHDU()
    hdu.header.update(
        {
            "ORIGIN": "SIMULATED",
            "INSTRUME": "VINCI",
            "RA": meta.ra_deg,
            "DEC": meta.dec_deg,
            "EQUINOX": 2000.0,
            "OBJECT": exposure.dpr_type,
            "MJD-OBS": exposure.mjd,
            "DATE-OBS": timestamp(exposure.mjd),
            "ARCFILE": archive_name(exposure.mjd),
            "HIERARCH ESO OBS TARG NAME": meta.target,
            "HIERARCH ESO DPR CATG": meta.category,
            "HIERARCH ESO DPR TECH": "INTERFEROMETRY",
            "HIERARCH ESO DPR TYPE": exposure.dpr_type,
            "HIERARCH ESO INS FILT NAME": observation.band,
            "HIERARCH ESO ISS CONF STATION1": first,
            "HIERARCH ESO ISS CONF STATION2": second,
            "HIERARCH ESO TPL START": timestamp(exposure.template_mjd, "seconds"),
            "HIERARCH ESO TPL EXPNO": exposure.number,
            "HIERARCH ESO TPL NEXP": 4,
        }
    )
    return hdu


def _detector_table() -> fits.BinTableHDU:
    columns = [
        fits.Column("REGION", "I", array=np.arange(1, len(SIGNALS) + 1)),
        fits.Column("REGNAME", "16A", array=np.array(SIGNALS)),
    ]
    return fits.BinTableHDU.from_columns(columns, name="IMAGING_DETECTOR")


def _data_table(
    observation: Observation, exposure: _Exposure, raw_format: RawFormat
) -> fits.BinTableHDU:
    per_row = exposure.counts.shape[2] if raw_format.rows == "scan" else 1
    time_mjd = exposure.time_mjd.ravel()[::per_row]
    exposure_s = np.full(len(time_mjd), observation.meta.sample_period_s)
    columns = [
        fits.Column("TIME", "D", unit="d", array=time_mjd),
        fits.Column("EXPTIME", "E", unit="s", array=exposure_s),
        _opd_column(exposure.opd_um, per_row),
    ]
    for signal in range(len(SIGNALS)):
        counts = exposure.counts[:, signal]
        columns.append(_counts_column(f"DATA{signal + 1}", counts, per_row, raw_format))
    hdu = fits.BinTableHDU.from_columns(columns, name="IMAGING_DATA")
    hdu.header["NREGION"] = len(SIGNALS)
    return hdu


def _opd_column(opd_um: Float[np.ndarray, "scan sample"], per_row: int) -> fits.Column:
    """One value a telescope and a frame; the first telescope's carries the scan."""
    opd_m = np.stack([opd_um * 1e-6, np.zeros_like(opd_um)], axis=-1)
    if per_row == 1:
        return fits.Column("LOCALOPD", "2D", unit="m", array=opd_m.reshape(-1, 2))
    return fits.Column("LOCALOPD", f"{2 * per_row}D", unit="m", dim=f"(2,{per_row})", array=opd_m)


def _counts_column(
    name: str, counts: Float[np.ndarray, "scan sample"], per_row: int, raw_format: RawFormat
) -> fits.Column:
    if per_row == 1:
        counts = counts.ravel()
    if raw_format.counts == "float":
        return fits.Column(name, f"{per_row}E", unit="ADU", array=np.rint(counts * 16) / 16)
    whole = np.rint(counts) + PEDESTAL_ADU
    if not (whole.min() >= 0 and whole.max() < 2**16):
        raise InputError(f"{name} does not fit in 16 bits; lower the flux or write float counts")
    return fits.Column(name, f"{per_row}I", unit="ADU", bzero=2**15, array=whole.astype(np.uint16))
