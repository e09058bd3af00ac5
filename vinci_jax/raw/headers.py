"""What the primary header says of a raw file."""

import re
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

from vinci_jax.base.dates import mjd_of
from vinci_jax.base.errors import InputError
from vinci_jax.instrument.stations import station_baseline_enu_m
from vinci_jax.raw.hdus import BLOCK, MAX_HEADER_BYTES, Header, check_is_fits, read_header
from vinci_jax.raw.layout import BEAM_A, BEAM_B, OFF, ON, Layout
from vinci_jax.raw.streams import AGAIN, read_start

_MJD_RANGE = (40_000, 80_000)
_STAMP = re.compile(r"(\d{4})-(\d\d)-(\d\d)[T ](\d\d)\D?(\d\d)\D?(\d\d(?:\.\d+)?)")
_TYPE_WORDS = {
    OFF: {"OFF", "OFFSOURCE", "DARK", "SKY", "BACKGROUND"},
    BEAM_A: {"BEAMA", "BEAM1"},
    BEAM_B: {"BEAMB", "BEAM2"},
    ON: {"ON", "ONSOURCE", "FRINGE", "FRINGES"},
}


@dataclass(frozen=True, kw_only=True)
class FileHeader:
    """A raw file, known only by its primary header. Text is empty where the header is silent."""

    path: str
    arcfile: str
    mjd: float
    target: str
    category: str
    dpr_type: str
    template: str
    band: str
    mode: str
    samples_per_scan: int | None
    ra_deg: float | None
    dec_deg: float | None
    stations: tuple[str, str] | None
    baseline_enu_m: tuple[float, float, float] | None
    projected_baseline_m: float | None

    @property
    def name(self) -> str:
        """What the outputs call the file."""
        return self.arcfile or Path(self.path).name

    @property
    def stated_kind(self) -> str | None:
        """The batch that DPR TYPE names. OBJECT names none: some instruments write it for all."""
        words = {re.sub(r"[\W_]", "", word) for word in self.dpr_type.upper().split(",")}
        return next((kind for kind, known in _TYPE_WORDS.items() if words & known), None)


def read_file_header(path: Path, layout: Layout) -> FileHeader:
    """Decompress no more than the primary header."""
    for count in (4 * BLOCK, 24 * BLOCK, MAX_HEADER_BYTES):
        data = read_start(path, count)
        check_is_fits(data)
        if found := read_header(data):
            return interpret(found[0], path, layout)
    raise InputError(f"is cut off or damaged in its first header; {AGAIN}")


def interpret(header: Header, path: Path, layout: Layout) -> FileHeader:
    """Refuse another instrument's file, and one with no time."""
    instrument = header.text("INSTRUME")
    if instrument and layout.instrument.upper() not in instrument.upper():
        raise InputError(
            f"is a {instrument} file, not a {layout.instrument} one; leave it out, or set "
            "`instrument` in a --layout file"
        )

    def text(name: str) -> str:
        return header.text(*layout.keywords_for(name))

    def number(name: str) -> float | None:
        return header.number(*layout.keywords_for(name))

    first, second = layout.stations or (text("station1").upper(), text("station2").upper())
    stations = (first, second) if first and second else None
    ra_deg, dec_deg = number("ra"), number("dec")
    if ra_deg is None or dec_deg is None or not (0 <= ra_deg <= 360 and abs(dec_deg) <= 90):
        ra_deg = dec_deg = None
    return FileHeader(
        path=str(path),
        arcfile=header.text("ARCFILE"),
        mjd=_start_mjd(header, number("mjd")),
        target=_target(header, text("target"), text("type")),
        category=text("category").upper(),
        dpr_type=text("type"),
        template=text("template"),
        band=layout.band or _band(text("band")),
        mode=text("mode"),
        samples_per_scan=int(number("samples") or 0) or None,
        ra_deg=ra_deg,
        dec_deg=dec_deg,
        stations=stations,
        baseline_enu_m=(None if layout.stations else _telescopes(header))
        or (station_baseline_enu_m(*stations) if stations else None),
        projected_baseline_m=_projected_baseline_m(header),
    )


def _start_mjd(header: Header, stated: float | None) -> float:
    for mjd in (stated, *(_mjd_of(header.text(keyword)) for keyword in ("DATE-OBS", "ARCFILE"))):
        if mjd is not None and _MJD_RANGE[0] < mjd < _MJD_RANGE[1]:
            return mjd
    raise InputError(
        "has no time in MJD-OBS, DATE-OBS or ARCFILE, so it belongs to no night; name the keyword "
        "as `mjd` under [keywords] in a --layout file"
    )


def _mjd_of(text: str) -> float | None:
    if stamp := _STAMP.search(text):
        year, month, day, hour, minute = map(int, stamp.groups()[:5])
        try:
            time = datetime(year, month, day, hour, minute)
        except ValueError:
            return None
        return mjd_of(time + timedelta(seconds=float(stamp[6])))
    return None


def _target(header: Header, name: str, dpr_type: str) -> str:
    """OBJECT may hold the kind of batch in place of the star."""
    kinds = {dpr_type.upper(), "OBJECT", "STD"}.union(*_TYPE_WORDS.values())
    return "" if name == header.text("OBJECT") and name.upper() in kinds else name


def _band(filter_name: str) -> str:
    match = re.search(r"(?<![A-Z])([KH])(S|P|BAND)?(?![A-Z+])", filter_name.upper())
    return match[1] if match and "+" not in filter_name else ""


def _telescopes(header: Header) -> tuple[float, float, float] | None:
    """T1X and T1Y are minus east and minus north."""
    x1, y1, z1, x2, y2, z2 = (
        header.number(f"ESO ISS CONF T{telescope}{axis}") for telescope in "12" for axis in "XYZ"
    )
    if x1 is None or y1 is None or x2 is None or y2 is None:
        return None
    baseline = (x1 - x2, y1 - y2, 0.0 if z1 is None or z2 is None else z2 - z1)
    return baseline if 1 < max(map(abs, baseline)) < 1000 else None


def _projected_baseline_m(header: Header) -> float | None:
    ends = [header.number(f"ESO ISS PBL12 {when}") for when in ("START", "END")]
    known = [length for length in ends if length is not None and 0 < length < 1000]
    return sum(known) / len(known) if known else None
