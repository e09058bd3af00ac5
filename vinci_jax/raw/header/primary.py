"""What the primary header says of a raw file."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

from vinci_jax.base.dates import SECONDS_PER_DAY, timestamp
from vinci_jax.base.errors import InputError
from vinci_jax.base.names import identity
from vinci_jax.instrument.geometry import night_of
from vinci_jax.raw.compression.streams import read_start
from vinci_jax.raw.errors import DOWNLOAD_AGAIN
from vinci_jax.raw.fits.cards import Header
from vinci_jax.raw.fits.hdus import BLOCK, MAX_HEADER_BYTES, check_is_fits, read_header
from vinci_jax.raw.header.checks import TABLE_DELAY_S, TABLE_LAG_S, Cards, between
from vinci_jax.raw.header.pointing import read_pointing
from vinci_jax.raw.layout import BEAM_A, BEAM_B, OFF, ON, Layout

# FITS has no standard card for this. ESO's SWSIM cards are no sign of it: they tell of one
# motor or sensor, and real files have them too.
_SWITCHES = ("SIMULATE", "SIMULATED", "SIMULATION", "SIMUL", "SIMDATA", "SYNTHETIC")
_DESCRIPTIONS = ("ORIGIN", "CREATOR", "TELESCOP", "INSTRUME", "DATATYPE")
_DETECTOR_MODE = "ESO DET CON OPMODE"
_YES = {"TRUE", "T", "YES", "Y", "1"}
_SIMULATED = re.compile(r"SIMULAT\w*|SIMUL|SIM|SYNTHETIC|MOCK|FAKE")
_DENIALS = {"NO", "NON", "NOT"}

_TYPE_WORDS = {
    OFF: {"OFF", "OFFSOURCE", "DARK", "SKY", "BACKGROUND"},
    BEAM_A: {"BEAMA", "BEAM1"},
    BEAM_B: {"BEAMB", "BEAM2"},
    ON: {"ON", "ONSOURCE", "FRINGE", "FRINGES"},
}


def says_simulated(header: Header) -> bool:
    """By a card such as ``SIMULATE = T``, or by a word as in ``ORIGIN = 'SIMULATED'``."""
    return any(header.text(each).upper() in _YES for each in _SWITCHES) or any(
        _tells_of_simulation(header.text(each)) for each in (*_DESCRIPTIONS, _DETECTOR_MODE)
    )


def _tells_of_simulation(text: str) -> bool:
    words = re.findall("[A-Z]+", text.upper())
    pairs = zip(["", *words], words, strict=False)
    return any(_SIMULATED.fullmatch(word) and before not in _DENIALS for before, word in pairs)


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
    simulated: bool
    corrections: tuple[str, ...]
    """The cards that others or the layout overruled, in words."""
    contradictions: tuple[str, ...]
    """Those that disagree with nothing to settle it."""
    unread: tuple[str, ...]
    """Those that have no usable value."""

    @property
    def name(self) -> str:
        """What the outputs call the file."""
        return self.arcfile or Path(self.path).name

    @property
    def stated_kind(self) -> str | None:
        """The batch that DPR TYPE names. OBJECT names none: some instruments write it for all."""
        words = {re.sub(r"[\W_]", "", word) for word in self.dpr_type.upper().split(",")}
        return next((kind for kind, known in _TYPE_WORDS.items() if words & known), None)


def are_apart(first: FileHeader, second: FileHeader) -> bool:
    """Whether the headers show two files to be of different sequences."""
    if first.template and second.template:
        return first.template != second.template
    return identity(first.target) != identity(second.target)


def read_file_header(path: Path, layout: Layout) -> FileHeader:
    """Decompress no more than the primary header."""
    for count in (4 * BLOCK, 24 * BLOCK, MAX_HEADER_BYTES):
        data = read_start(path, count)
        check_is_fits(data)
        if found := read_header(data):
            return interpret(found[0], path, layout)
    raise InputError(f"is cut off or damaged in its first header; {DOWNLOAD_AGAIN}")


def interpret(
    header: Header, path: Path, layout: Layout, table_mjd: float | None = None
) -> FileHeader:
    """Refuse another instrument's file, and one with no time."""
    instrument = header.text("INSTRUME")
    if instrument and layout.instrument.upper() not in instrument.upper():
        raise InputError(
            f"is a {instrument} file, not a {layout.instrument} one; leave it out, or set "
            "`instrument` in a --layout file"
        )

    def text(name: str) -> str:
        return header.text(*layout.keywords_for(name))

    cards = Cards(header, layout)
    found = read_pointing(cards, table_mjd)
    samples, band = cards.named("samples", between(0, 2**31)), _band(text("band"))
    if band and layout.band and band != layout.band:
        found.corrections.append(f"the layout's band {layout.band} replaces the header's {band}")
    return FileHeader(
        path=str(path),
        arcfile=header.text("ARCFILE"),
        mjd=found.geometry.mjd,
        target=_target(header, text("target"), text("type")),
        category=text("category").upper(),
        dpr_type=text("type"),
        template=text("template"),
        band=layout.band or band,
        mode=text("mode"),
        samples_per_scan=int(samples.value if samples else 0) or None,
        ra_deg=found.geometry.ra_deg,
        dec_deg=found.geometry.dec_deg,
        stations=found.stations,
        baseline_enu_m=found.geometry.baseline_enu_m,
        projected_baseline_m=found.projected_baseline_m,
        simulated=says_simulated(header),
        corrections=tuple(found.corrections),
        contradictions=tuple(found.contradictions),
        unread=tuple(cards.unread),
    )


def with_table_time(
    file: FileHeader, header: Header, table_mjd: float | None, layout: Layout
) -> FileHeader:
    """The header read again, if the date of the table's first frame can change its values."""
    lag_s = 0 if table_mjd is None else (table_mjd - file.mjd) * SECONDS_PER_DAY
    if table_mjd is None or (abs(lag_s) <= TABLE_LAG_S and not file.contradictions):
        return file
    revised = interpret(header, Path(file.path), layout, table_mjd)
    may_be_late = revised.mjd == file.mjd and TABLE_LAG_S < lag_s < TABLE_DELAY_S
    # The file has been given to a night by now.
    if not may_be_late and night_of(revised.mjd) == night_of(file.mjd):
        return revised
    words = (
        f"its table starts at {timestamp(table_mjd)}, but its header at {timestamp(file.mjd)}; "
        "if the table is wrong, set `time_column` to `none` in a --layout file"
    )
    return replace(file, contradictions=(*file.contradictions, words))


def _target(header: Header, name: str, dpr_type: str) -> str:
    """OBJECT may hold the kind of batch in place of the star."""
    kinds = {dpr_type.upper(), "OBJECT", "STD"}.union(*_TYPE_WORDS.values())
    return "" if name == header.text("OBJECT") and name.upper() in kinds else name


def _band(filter_name: str) -> str:
    match = re.search(r"(?<![A-Z])([KH])(S|P|BAND)?(?![A-Z+])", filter_name.upper())
    return match[1] if match and "+" not in filter_name else ""
