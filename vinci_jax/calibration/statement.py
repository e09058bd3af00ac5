"""How some V² were made: the statement that every OIFITS file, table and catalogue carries."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import chain
from typing import Any, NamedTuple

from vinci_jax._version import __version__
from vinci_jax.base.names import identity
from vinci_jax.calibration.spectra import passband_of
from vinci_jax.config import Config
from vinci_jax.config.methods import UNRECORDED
from vinci_jax.schema.columns import Row

SOFTWARE = f"vinci-jax {__version__}"
NOT_STATED = "not stated"
SEPARATOR = "; "


class UsedDiameter(NamedTuple):
    """The uniform disk that a calibrator was taken to be."""

    name: str
    band: str
    diameter_mas: float
    err_mas: float
    source: str

    def __str__(self) -> str:
        size = f"{self.diameter_mas:g} +/- {self.err_mas:g} mas"
        return f"{self.name}: {size} in {self.band} ({self.source})"


class Statement(NamedTuple):
    """Points from several sources may have several values of each part."""

    software: tuple[str, ...] = (SOFTWARE,)
    estimator: tuple[str, ...] = (NOT_STATED,)
    calibration: tuple[str, ...] = (NOT_STATED,)
    diameters: tuple[UsedDiameter, ...] = ()
    simulated: bool = False
    """Whether any of the points, or of the calibrators' observations behind them, is."""
    spectra: tuple[str, ...] = ()
    """The effective wavelength of each band, and of each star that has its own spectrum."""

    def cells(self) -> dict[str, Any]:
        """Under the names of ``STATEMENT_COLUMNS``."""
        return {
            "simulated": self.simulated,
            "software": SEPARATOR.join(self.software),
            "estimator": SEPARATOR.join(self.estimator),
            "calibration": SEPARATOR.join(self.calibration),
            "calibrator_diameters": SEPARATOR.join(map(str, self.diameters)) or None,
            "spectra": SEPARATOR.join(self.spectra) or None,
        }


UNKNOWN = Statement()
"""Of points that another program made."""


def parts_of(cell: str | None) -> tuple[str, ...]:
    """Split a cell or a card that has several values between separators."""
    return tuple(filter(None, (cell or "").split(SEPARATOR)))


def merged(statements: Iterable[Statement]) -> Statement:
    """One statement for all their points."""
    software, estimator, calibration, diameters, simulated, spectra = zip(*statements, strict=True)
    return Statement(
        tuple(dict.fromkeys(chain(*software))),
        tuple(sorted({*chain(*estimator)})),
        tuple(sorted({*chain(*calibration)})),
        tuple(sorted({*chain(*diameters)})),
        any(simulated),
        tuple(dict.fromkeys(chain(*spectra))),
    )


class Statements:
    """Makes the statement for any of the points among the calibrated rows of some nights."""

    def __init__(
        self,
        rows: Iterable[Row],
        provenances: Sequence[Mapping[str, Any]],
        config: Config,
        solved: Iterable[Mapping[str, Any]] = (),
    ) -> None:
        """``solved`` has the rows of ``calibrators.ecsv``, if the calibration is joint."""
        versions = {each.get("versions", {}).get("vinci-jax", __version__) for each in provenances}
        earlier = (f"reduced with vinci-jax {each}" for each in sorted(versions - {__version__}))
        self._software = (SOFTWARE, *earlier)
        self._method = provenances[0]["recipe"].get("method_version") or UNRECORDED
        self._joint = bool(provenances[0]["calibration"].get("solution"))
        self._solved = {(identity(each["target"]), each["band"]): each for each in solved}
        self._listed: dict[tuple[str, str], dict[UsedDiameter, bool]] = {}
        """By night and band: each diameter that gave a T², and whether on simulated data."""
        self._own_spectra: dict[tuple[str, str], dict[str, str]] = {}
        """By night and band: each calibrator's own spectrum in words, under its identity."""
        self._config = config
        self._spectra: dict[tuple[str, str | None], str] = {}
        for row in rows:
            gave_t2 = row["role"] == "calibrator" and row["t2"] is not None
            if gave_t2 and (listed := listed_diameter(row)):
                known = self._listed.setdefault((row["night"], row["band"]), {})
                known[listed] = known.get(listed, False) or bool(row.get("simulated"))
                if row.get("star_spectrum"):
                    spectra = self._own_spectra.setdefault((row["night"], row["band"]), {})
                    spectra[identity(listed.name)] = self._spectrum(row)

    def of(self, points: Sequence[Row]) -> Statement:
        """Make the points' statement, with the calibrators that they name."""
        used, simulated = set(), any(row.get("simulated") for row in points)
        names: dict[tuple[str, str], set[str]] = {}
        for row in points:
            names.setdefault((row["night"], row["band"]), set()).update(
                row["calibrator_names"] or ()
            )
        for night_and_band, own in names.items():
            named = set(map(identity, own))
            for listed, is_simulated in self._listed.get(night_and_band, {}).items():
                if identity(listed.name) in named:
                    used.add(listed)
                    simulated |= is_simulated
        estimators = {self._estimator(row) for row in points}
        return Statement(
            self._software,
            tuple(sorted(estimators)),
            ("joint" if self._joint else "bracketed",),
            tuple(map(self._as_solved, sorted(used)) if self._joint else sorted(used)),
            simulated,
            self.spectra(points),
        )

    def spectra(self, points: Sequence[Row]) -> tuple[str, ...]:
        """Describe the points' spectra, and then those of their calibrators that have their own."""
        of_calibrators = {
            f"Calibrator {spectrum}"
            for row in points
            for name, spectrum in self._own_spectra.get((row["night"], row["band"]), {}).items()
            if name in map(identity, row["calibrator_names"] or ())
        }
        return (*sorted(set(map(self._spectrum, points))), *sorted(of_calibrators))

    def _spectrum(self, row: Row) -> str:
        key = row["band"], row.get("star_spectrum")
        if key not in self._spectra:
            self._spectra[key] = _describe_spectrum(row, self._config)
        return self._spectra[key]

    def _estimator(self, row: Row) -> str:
        # A table of μ² counts no scans, and the store's recipe is not how it was made.
        if row.get("n_scans") is None:
            return f"{row.get('estimator') or NOT_STATED} (from a table of mu2)"
        return f"{row['estimator']} (method version {self._method})"

    def _as_solved(self, listed: UsedDiameter) -> UsedDiameter:
        if not (star := self._solved.get((identity(listed.name), listed.band))):
            return listed._replace(source=f"{listed.source}, before the joint solution adjusts it")
        before = f"{listed.diameter_mas:g} +/- {listed.err_mas:g} mas in {listed.source}"
        return listed._replace(
            diameter_mas=star["diameter_mas"],
            err_mas=star["err_mas"],
            source=f"joint solution, listed as {before}",
        )


def _describe_spectrum(row: Row, config: Config) -> str:
    """Say which spectrum and which effective wavelength a row was calibrated with."""
    wavelength = f"effective wavelength {1e4 / passband_of(row, config).centre_per_cm:.4f} um"
    for star in config.stars:
        if star.name == row.get("star_spectrum"):
            kind = "a table" if star.spectrum else f"a black body of {star.temperature_k:g} K"
            return f"{star.name} in {row['band']}: its own spectrum ({kind}), {wavelength}"
    return f"{row['band']} band: {wavelength}"


def with_micrometres(spectrum: str) -> str:
    """Spell the unit of one of a statement's spectra for print. FITS and CSV keep to ASCII."""
    return spectrum.removesuffix("um") + "μm"


def listed_diameter(row: Row) -> UsedDiameter | None:
    """The diameter that a calibrator's row records, so that the lists need not be at hand."""
    if row["entry_name"] is None:
        return None
    source = row["entry_source"] or f"source {NOT_STATED}"
    size, error = row["entry_diameter_mas"], row["entry_err_mas"]
    return UsedDiameter(row["entry_name"], row["band"], size, error, source)
