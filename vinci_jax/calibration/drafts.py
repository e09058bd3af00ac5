"""Output rows in the making: what every way of calibrating does first and last."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from vinci_jax.base.names import identity
from vinci_jax.calibration.calibrators import Calibrator, Use, star_keys
from vinci_jax.calibration.grades import flag_poor_nights
from vinci_jax.calibration.spectra import RowBands, passband_of, spectrum_cells
from vinci_jax.calibration.transfer import (
    Series,
    WithErrors,
    denominator_response,
    expected_values,
    ratio,
)
from vinci_jax.calibration.wavelength import with_other_spectrum
from vinci_jax.config import Config
from vinci_jax.config.calibration import CalibrationSettings
from vinci_jax.instrument.disk import null_threshold_v2
from vinci_jax.instrument.passband import Passband, passband
from vinci_jax.schema.columns import Row, number, positive
from vinci_jax.schema.status import CALIBRATION, DOUBTFUL, NO_MU2, join_status, split_status

_T2 = ("t2", "t2_err_stat", "t2_err_syst")
_V2 = ("v2", "v2_err_stat", "v2_err_syst")
COLUMNS = (
    *("star", "aliases", "role", "calibrator_entry", "calibrators", "calibrator_names", "v2_model"),
    *("entry_name", "entry_diameter_mas", "entry_err_mas", "entry_source"),
    *("star_spectrum", "spectrum_scale"),
    *(*_T2, "t2_chi2", "t2_dispersion", *_V2, "v2_shared"),
)
"""What calibration writes, besides ``status``."""
_UNCALIBRATED = dict.fromkeys(COLUMNS)
_BIASING = DOUBTFUL - {"few_scans", "flagged_calibrator", "outlier", "poor_night"}


@dataclass(slots=True)
class Draft:
    """An output row in the making."""

    row: Row
    codes: list[str]
    complete: bool
    """Whether it has a μ² with its error, a baseline and a time."""
    calibrator: tuple[Calibrator, float, float] | None = None
    """The entry, its diameter and that one's error, if a V² can be expected from them."""
    series: Series | None = None
    own_band: Passband | None = None
    """Its star's passband, if the settings give the star a spectrum."""

    def name_calibrators(self, names: Iterable[str]) -> None:
        """Record the stars behind its T², as a list and as the text that tables show."""
        self.row["calibrator_names"] = distinct = tuple(dict.fromkeys(names))
        self.row["calibrators"] = ",".join(distinct)


def draft_rows(
    rows: Sequence[Row], entries: Sequence[Calibrator | None], uses: Sequence[Use], config: Config
) -> list[Draft]:
    """Each row with its role, and each usable calibrator's T² from its listed diameter."""
    drafts = list(map(_draft, rows, entries, uses))
    for draft, entry, use in zip(drafts, entries, uses, strict=True) if config.stars else ():
        if cells := spectrum_cells(draft.row, star_keys(use.identity, entry), config):
            draft.row.update(cells)
            draft.own_band = passband_of(draft.row, config)
    for name in {row["band"] for row in rows}:
        known = [draft for draft in drafts if draft.calibrator and draft.row["band"] == name]
        _measure_t2(known, passband(name, config.passband), config.calibration)
    return drafts


def finish_rows(drafts: Sequence[Draft], config: Config) -> list[Row]:
    """The rows, with their status."""
    bands = {draft.row["band"] for draft in drafts}
    thresholds = {name: null_threshold_v2(passband(name, config.passband)) for name in bands}
    rows = [draft.row for draft in drafts]
    other = set(map(id, with_other_spectrum(rows, config)))
    for draft in drafts:
        own = draft.own_band and null_threshold_v2(draft.own_band)
        codes = _null_codes(draft.row, own or thresholds[draft.row["band"]])
        codes += ["other_spectrum"] * (id(draft.row) in other)
        draft.row["status"] = join_status(draft.codes + codes)
    flag_poor_nights(rows, config.calibration)
    return rows


def _draft(row: Row, entry: Calibrator | None, use: Use) -> Draft:
    kept = [code for code in split_status(row.get("status")) if code not in CALIBRATION]
    missing = _missing(row)
    # The reduction's own reason for having no μ² says more than `no_mu2`.
    explained = {"no_mu2"} if kept and NO_MU2.keys() & kept else set()
    role = ["calibrator"] if use.calibrator else []
    codes = kept + role + [code for code in missing if code not in explained]
    draft = Draft(row | _UNCALIBRATED, codes, not missing)
    draft.row["role"] = "calibrator" if use.calibrator else "science"
    draft.row["star"] = use.identity.star or None
    draft.row["aliases"] = use.identity.aliases or None
    if use.identity.conflict:
        draft.codes.append("position_conflict")
    if entry:
        draft.row.update(entry.cells(row["band"]))
        if use.why_science:
            draft.row["calibrator_entry"] += f"; treated as a target: {use.why_science}"
    if use.excluded:
        draft.codes.append("excluded")
        draft.complete = False
    elif use.lacks_diameter:
        draft.codes.append("no_diameter" if use.calibrator else "unknown_calibrator")
    elif use.calibrator and entry and (known := entry.diameter_mas(row["band"])):
        draft.calibrator = (entry, *known) if "no_baseline" not in missing else None
    return draft


def measured_mu2(row: Row) -> WithErrors:
    """On the scale of the star's own spectrum, and with the paper estimator's error of kappa."""
    scale = row.get("spectrum_scale") or 1.0
    value = float(row["mu2"]) / scale
    relative = number(row, "kappa_mu2_err") if row.get("estimator") == "paper" else None
    return WithErrors(value, math.hypot(row["mu2_err"] / scale, value * (relative or 0.0)))


def bands_of(drafts: Sequence[Draft], usual: Passband) -> RowBands:
    """The passbands of some drafts of one band."""
    return RowBands.of([draft.own_band or usual for draft in drafts], usual)


def _missing(row: Row) -> list[str]:
    has_mu2 = number(row, "mu2") is not None
    checks = {
        "no_mu2": not has_mu2,
        "no_mu2_error": has_mu2 and positive(row, "mu2_err") is None,
        "no_baseline": positive(row, "baseline_m") is None,
        "no_time": number(row, "mjd") is None or row["night"] is None,
    }
    return [code for code, failed in checks.items() if failed]


def _measure_t2(drafts: list[Draft], band: Passband, settings: CalibrationSettings) -> None:
    known = [draft.calibrator for draft in drafts if draft.calibrator]
    diameters_mas = np.array([size for _, size, _ in known], float)
    baselines_m = np.array([draft.row["baseline_m"] for draft in drafts], float)
    models, slopes = bands_of(drafts, band).disk_v2_and_slope(diameters_mas, baselines_m).tolist()
    setups = defaultdict(list)
    for draft, (entry, _, error_mas), v2, slope in zip(drafts, known, models, slopes, strict=True):
        row = draft.row
        row["v2_model"] = v2
        if v2 < settings.min_calibrator_v2:
            draft.codes.append("resolved_calibrator")
        elif draft.complete:
            setups[row["night"], row.get("setup")].append((draft, entry, slope * error_mas))
    for group in setups.values():
        noise = _relative_noise([draft.row for draft, _, _ in group])
        for (draft, entry, shift), relative in zip(group, noise, strict=True):
            if math.hypot(relative, shift / draft.row["v2_model"]) > settings.max_t2_error:
                draft.codes.append("noisy_calibrator")
            else:
                _add_series(draft, entry, shift)


def _relative_noise(rows: Sequence[Row]) -> list[float]:
    """The errors of a set-up's T², over the highest value that its calibrators together allow.

    A cut on the error over the measured value would keep only the rows that noise pushed up.
    """
    values = [measured_mu2(row).value / row["v2_model"] for row in rows]
    errors = [measured_mu2(row).err_stat / row["v2_model"] for row in rows]
    margin = 2 / math.hypot(*(1 / each for each in errors)) if len(rows) > 1 else 0.0
    return [
        error / (expected + margin * (expected != value)) if min(value, expected) > 0 else math.inf
        for value, error, expected in zip(
            values, errors, expected_values(values, errors), strict=True
        )
    ]


def _add_series(draft: Draft, entry: Calibrator, model_shift: float) -> None:
    row = draft.row
    model = WithErrors(row["v2_model"], 0.0, abs(model_shift))
    t2 = ratio(measured_mu2(row), model)
    row["t2"], row["t2_err_stat"], row["t2_err_syst"] = t2
    draft.series = Series(
        file=str(row["file"]),
        mjd=float(row["mjd"]),
        name=entry.name,
        star=identity(entry.name),
        t2=t2.value,
        err_stat=t2.err_stat,
        diameter_shift=model_shift * denominator_response(model)[1],
        flagged=not _BIASING.isdisjoint(draft.codes),
    )


def targets_of(group: list[Draft]) -> list[Draft]:
    """The science rows that lack only a T²."""
    return [draft for draft in group if draft.complete and draft.row["role"] == "science"]


def _null_codes(row: Row, threshold: float) -> list[str]:
    for column in ("v2", "v2_model"):
        if row[column] is not None:
            return ["null_in_band"] if row[column] < threshold else []
    mu2 = number(row, "mu2")
    return ["null_possible"] if mu2 is not None and mu2 < threshold else []
