"""The measurements that a diameter is fitted to."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped
from scipy.sparse import csr_array

from vinci_jax.base.errors import InputError
from vinci_jax.calibration.shared import (
    STATISTICAL,
    SYSTEMATIC,
    decode_shared,
    weighting_corrections,
)
from vinci_jax.calibration.spectra import passband_of
from vinci_jax.calibration.statement import UNKNOWN, Statement
from vinci_jax.config import Config
from vinci_jax.config.passband import PassbandSettings
from vinci_jax.fitting.profiles import Profile
from vinci_jax.instrument.geometry import night_of
from vinci_jax.instrument.passband import Passband, band_at, channel_shape, passband
from vinci_jax.schema.columns import Row, number, positive
from vinci_jax.schema.status import is_doubtful

_ROUNDING = 1e-6
"""Share of a variance that may be lost in writing a table."""
REPEATED = "repeated"
POSSIBLE_MJD = (30_000, 90_000)
"""From 1941 to 2105."""


@dataclass(frozen=True, eq=False)
class Correlations:
    """An OI_CORR table: the elements above the diagonal."""

    first: np.ndarray
    second: np.ndarray
    value: np.ndarray


class Datum(NamedTuple):
    """One V², from a row of ours or a channel of an OIFITS file."""

    source: str
    row: Row
    """What is known of its star. The points of one target in an OIFITS file share it."""
    baseline_m: float
    wavenumber_per_cm: float
    shape: Passband
    """Of its band. Only its wavenumbers over its own centre matter."""
    v2: float
    err_stat: float
    flagged: bool
    err_syst: float = 0.0
    shared: str | None = None
    """As in the ``v2_shared`` column."""
    status: str | None = None
    """Known only for our own points."""
    correlations: Correlations | None = None
    place: int = 0
    """Its place in ``correlations``."""
    origin: str = ""
    """The file or result folder that it was read from."""
    unusable: str = ""
    """Why no fit can use it."""
    statement: Statement = UNKNOWN
    profile: Profile | None = None
    """The star's in this band, if it is not the one that the fit is given."""
    u_m: float = math.nan
    """Towards the east. Like ``v_m`` and ``mjd``, it is NaN if the source does not give it."""
    v_m: float = math.nan
    mjd: float = math.nan
    table: tuple[str, int] = ("", 0)
    """The INSNAME and the rank of its OI_VIS2."""

    @property
    def night(self) -> str:
        """Empty if the time is not known. Other observatories' nights change as Paranal's do."""
        return self.row.get("night") or ("" if math.isnan(self.mjd) else night_of(self.mjd))

    @property
    def band(self) -> str:
        """K or H, which another instrument's channel has by its wavelength."""
        return self.row.get("band") or band_at(1e4 / self.wavenumber_per_cm) or "other bands"

    def label(self) -> str:
        """By which the user can find it."""
        if self.status is not None:
            return self.source
        place = f"{self.baseline_m:.2f} m, {1e4 / self.wavenumber_per_cm:.4f} um"
        return f"{self.origin} at {self.source}, {place}"


class Points(NamedTuple):
    """Squared visibilities of one star, with the parts of their covariance."""

    baseline_m: Float[np.ndarray, " point"]
    wavenumber_per_cm: Float[np.ndarray, " point"]
    v2: Float[np.ndarray, " point"]
    own_err: Float[np.ndarray, " point"]
    """The error that a point shares with no other."""
    shared_stat: csr_array
    """Relative change of each V² for 1σ of each shared statistical cause."""
    shared_syst: csr_array
    """The same for the systematic causes."""
    shared_fixed: Float[np.ndarray, "point fixed"]
    """Absolute changes that stand for a file's OI_CORR, whose causes are unknown."""
    u_m: Float[np.ndarray, " point"]
    v_m: Float[np.ndarray, " point"]
    mjd: Float[np.ndarray, " point"]
    night: Shaped[np.ndarray, " point"]
    """As in `Datum`: these four are NaN or empty where they are not known."""
    origin: Shaped[np.ndarray, " point"]
    """The file or result folder that each point was read from."""
    simulated: Bool[np.ndarray, " point"]
    shape_index: Int[np.ndarray, " point"]
    shapes: tuple[Passband, ...]
    profiles: tuple[Profile | None, ...]
    """For each of the shapes, as in `Datum`. A shape comes once for each profile that it has."""

    def at(self, chosen: np.ndarray) -> "Points":
        """Some of the points."""
        return self._replace(**{name: getattr(self, name)[chosen] for name in self._fields[:-2]})


def datum_from_row(
    row: Row, config: Config, origin: str = "", statement: Statement = UNKNOWN
) -> Datum:
    """The point in a calibrated row that has a V²."""
    file, stat = row.get("file") or row["target"], positive(row, "v2_err_stat")
    if stat is None or positive(row, "baseline_m") is None:
        raise InputError(f"{file}: has a V² but no positive v2_err_stat or baseline_m; give both")
    band, centre_per_cm = _band(row["band"], config.passband)
    if row.get("star_spectrum"):
        band = passband_of(row, config)
        centre_per_cm = band.centre_per_cm
    u_m, v_m = number(row, "u_m"), number(row, "v_m")
    if u_m is None or v_m is None or not (u_m or v_m):
        u_m = v_m = math.nan
    return Datum(
        source=file,
        row=row,
        baseline_m=row["baseline_m"],
        wavenumber_per_cm=centre_per_cm,
        shape=band,
        v2=row["v2"],
        err_stat=stat,
        flagged=is_doubtful(row.get("status")),
        err_syst=number(row, "v2_err_syst") or 0.0,
        shared=row.get("v2_shared"),
        status=row.get("status") or "ok",
        origin=origin,
        statement=statement,
        u_m=u_m,
        v_m=v_m,
        mjd=number(row, "mjd") or math.nan,
    )


@lru_cache(maxsize=32)
def _band(name: str, settings: PassbandSettings) -> tuple[Passband, float]:
    band = passband(name, settings)
    return band, band.centre_per_cm


def gather(data: Sequence[Datum], monochromatic: bool = False) -> Points:
    """One star's points as arrays."""
    own_errors, terms = zip(*map(_errors, data), strict=True)
    own_err, fixed = _split_correlated(data, np.array(own_errors))
    shapes = [channel_shape(0.0) if monochromatic else each.shape for each in data]
    keys = {
        at: each.wavenumber_per_cm.tobytes() + each.weight.tobytes()
        for at, each in {id(each): each for each in shapes}.items()
    }
    kinds = [(keys[id(shape)], each.profile) for shape, each in zip(shapes, data, strict=True)]
    distinct = dict(zip(kinds, shapes, strict=True))
    ranks = {key: rank for rank, key in enumerate(distinct)}
    return Points(
        baseline_m=np.array([each.baseline_m for each in data], float),
        wavenumber_per_cm=np.array([each.wavenumber_per_cm for each in data], float),
        v2=np.array([each.v2 for each in data], float) * weighting_corrections(terms),
        own_err=own_err,
        shared_stat=_matrix(terms, STATISTICAL),
        shared_syst=_matrix(terms, SYSTEMATIC),
        shared_fixed=fixed,
        u_m=np.array([each.u_m for each in data], float),
        v_m=np.array([each.v_m for each in data], float),
        mjd=np.array([each.mjd for each in data], float),
        night=np.array([each.night for each in data], str),
        origin=np.array([each.origin for each in data], object),
        simulated=np.array([x.statement.simulated or x.row.get("simulated") for x in data], bool),
        shape_index=np.array([ranks[each] for each in kinds]),
        shapes=tuple(distinct.values()),
        profiles=tuple(profile for _, profile in distinct),
    )


def _errors(datum: Datum) -> tuple[float, dict[str, float]]:
    v2, stat, syst = datum.v2, datum.err_stat, datum.err_syst
    terms = decode_shared(datum.shared, datum.source)
    listed_stat = listed_syst = 0.0
    for key, term in terms.items():
        if key.startswith(STATISTICAL):
            listed_stat += (v2 * term) ** 2
        else:
            listed_syst += (v2 * term) ** 2
    own, unlisted = stat**2 - listed_stat, syst**2 - listed_syst
    if own < -_ROUNDING * stat**2:
        raise InputError(
            f"{datum.source}: v2_shared exceeds v2_err_stat; calibrate the table again"
        )
    if v2 and unlisted > _ROUNDING * syst**2:
        # A systematic error of unknown origin must not average down: all such rows share it.
        terms[SYSTEMATIC] = math.sqrt(unlisted) / abs(v2)
    return math.sqrt(max(own, _ROUNDING * stat**2)), terms


def _matrix(terms: Sequence[dict[str, float]], kind: str) -> csr_array:
    columns: dict[str, int] = {}
    causes, values, ends = [], [], [0]
    for point in terms:
        for key, term in point.items():
            if term and key.startswith(kind):
                causes.append(columns.setdefault(key, len(columns)))
                values.append(term)
        ends.append(len(causes))
    return csr_array((values, causes, ends), (len(terms), len(columns)), float)


def _split_correlated(data: Sequence[Datum], error: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Write each correlation matrix as its least eigenvalue times the identity, plus factors."""
    blocks = defaultdict(list)
    for rank, datum in enumerate(data):
        if datum.correlations is not None:
            blocks[datum.correlations].append(rank)
    own, factors = error.copy(), [np.zeros((len(data), 0))]
    for table, ranks in blocks.items():
        place = {data[rank].place: at for at, rank in enumerate(ranks)}
        matrix = np.eye(len(ranks))
        for first, second, value in zip(table.first, table.second, table.value, strict=True):
            if first in place and second in place and first != second:
                matrix[place[first], place[second]] = matrix[place[second], place[first]] = value
        strengths, directions = np.linalg.eigh(np.nan_to_num(matrix, nan=2, posinf=2, neginf=2))
        if strengths[0] < -_ROUNDING:
            raise InputError(
                f"{data[ranks[0]].origin}: its OI_CORR is not a possible correlation matrix; "
                "fit a copy without that table, to use the errors alone"
            )
        least = max(strengths[0], _ROUNDING)
        above = strengths > least * (1 + 1e-9)
        factors.append(np.zeros((len(data), above.sum())))
        factors[-1][ranks] = (
            error[ranks, None] * directions[:, above] * np.sqrt(strengths[above] - least)
        )
        own[ranks] *= math.sqrt(least)
    return own, np.hstack(factors)
