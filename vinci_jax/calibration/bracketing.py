"""From μ² to V², row by row. ``docs/calibration.md`` gives the method."""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

from vinci_jax.base.names import identity
from vinci_jax.base.rows import Row, as_row, number, positive
from vinci_jax.base.status import CALIBRATION, DOUBTFUL, NO_MU2, join_status, split_status
from vinci_jax.calibration.calibrators import Calibrator, Calibrators
from vinci_jax.calibration.ratio import Measured, denominator_response, ratio
from vinci_jax.calibration.roles import use_of
from vinci_jax.calibration.shared import SYSTEMATIC, encode_shared
from vinci_jax.calibration.transfer import (
    Series,
    Transfer,
    Visit,
    adopt_transfer,
    external_dispersion,
)
from vinci_jax.calibration.visits import choose_visits, group_visits
from vinci_jax.config import Config
from vinci_jax.config.calibration import CalibrationSettings
from vinci_jax.instrument.disk import disk_v2, disk_v2_slope_per_mas, null_threshold_v2
from vinci_jax.instrument.passband import passband

_T2 = ("t2", "t2_err_stat", "t2_err_syst")
_V2 = ("v2", "v2_err_stat", "v2_err_syst")
COLUMNS = (
    *("role", "calibrator_entry", "calibrators", "v2_model"),
    *(*_T2, "t2_chi2", "t2_dispersion", *_V2, "v2_shared"),
)
"""What calibration writes, besides ``status``."""
_BIASING = DOUBTFUL - {"few_scans", "flagged_calibrator"}


@dataclass
class _Draft:
    """An output row in the making."""

    row: Row
    codes: list[str]
    complete: bool
    """Whether it has a μ² with its error, a baseline and a time."""
    series: Series | None = None


def calibrate_rows(rows: Iterable[Row], calibrators: Calibrators, config: Config) -> list[Row]:
    """New rows, in the same order, with T² and V². Any earlier calibration is replaced."""
    drafts = [_draft(row, calibrators.find(row), config) for row in rows]
    groups = defaultdict(list)
    for draft in drafts:
        groups[draft.row["night"], draft.row["band"], draft.row.get("setup")].append(draft)
    calibrated_nights = {draft.row["night"] for draft in drafts if draft.series}
    for (night, _, _), group in groups.items():
        if any(draft.series for draft in group):
            _calibrate_group(group, config.calibration)
        else:
            for draft in _targets(group):
                draft.codes.append("other_setup" if night in calibrated_nights else "no_calibrator")
    return [
        draft.row | {"status": join_status(draft.codes + _null_codes(draft.row, config))}
        for draft in drafts
    ]


def _draft(row: Row, entry: Calibrator | None, config: Config) -> _Draft:
    kept = [code for code in split_status(row.get("status")) if code not in CALIBRATION]
    missing = _missing(row)
    # The reduction's own reason for having no μ² says more than `no_mu2`.
    explained = {"no_mu2"} if NO_MU2.keys() & kept else set()
    use = use_of(row, entry, config.calibration)
    codes = kept + ["calibrator"] * use.calibrator + [c for c in missing if c not in explained]
    role = "calibrator" if use.calibrator else "science"
    draft = _Draft(row | as_row(dict.fromkeys(COLUMNS)) | {"role": role}, codes, not missing)
    if entry:
        remark = f"; treated as a target: {use.why_science}" if use.why_science else ""
        draft.row["calibrator_entry"] = entry.describe(row["band"]) + remark
    if use.excluded:
        draft.codes.append("excluded")
        draft.complete = False
    elif use.lacks_diameter:
        draft.codes.append("no_diameter" if use.calibrator else "unknown_calibrator")
    elif use.calibrator and entry and (known := entry.diameter_mas(row["band"])):
        _measure_t2(draft, entry, known, config)
    return draft


def _mu2(row: Row) -> Measured:
    """The paper's estimator leaves the error of kappa out of ``mu2_err``."""
    value = float(row["mu2"])
    relative = number(row, "kappa_mu2_err") if row.get("estimator") == "paper" else None
    return Measured(value, math.hypot(row["mu2_err"], value * (relative or 0.0)))


def _missing(row: Row) -> list[str]:
    has_mu2 = number(row, "mu2") is not None
    checks = {
        "no_mu2": not has_mu2,
        "no_mu2_error": has_mu2 and positive(row, "mu2_err") is None,
        "no_baseline": positive(row, "baseline_m") is None,
        "no_time": number(row, "mjd") is None or row["night"] is None,
    }
    return [code for code, failed in checks.items() if failed]


def _measure_t2(
    draft: _Draft, entry: Calibrator, known: tuple[float, float], config: Config
) -> None:
    row = draft.row
    if baseline_m := positive(row, "baseline_m"):
        diameter_mas, error_mas = known
        band = passband(row["band"], config.passband)
        row["v2_model"] = float(disk_v2(diameter_mas, baseline_m, band))
        shift = float(disk_v2_slope_per_mas(diameter_mas, baseline_m, band)) * error_mas
        if row["v2_model"] < config.calibration.min_calibrator_v2:
            draft.codes.append("resolved_calibrator")
        elif draft.complete:
            _add_series(draft, entry, shift, config.calibration.max_t2_error)


def _add_series(draft: _Draft, entry: Calibrator, model_shift: float, max_error: float) -> None:
    row = draft.row
    mu2 = _mu2(row)
    model = Measured(row["v2_model"], 0.0, abs(model_shift))
    if (
        mu2.value <= 0
        or math.hypot(mu2.err_stat / mu2.value, model_shift / model.value) > max_error
    ):
        draft.codes.append("noisy_calibrator")
        return
    t2 = ratio(mu2, model)
    row.update(as_row(dict(zip(_T2, t2, strict=True))))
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


def _targets(group: list[_Draft]) -> list[_Draft]:
    return [draft for draft in group if draft.complete and draft.row["role"] == "science"]


def _calibrate_group(group: list[_Draft], settings: CalibrationSettings) -> None:
    """Calibrate one set-up of one night, which has at least one usable calibrator series."""
    timeline = _targets(group) + [draft for draft in group if draft.series]
    timeline.sort(key=lambda d: (d.row["mjd"], d.series is None, str(d.row["file"])))
    visits = group_visits((draft.series for draft in timeline), settings)
    dispersion = external_dispersion([series for visit in visits for series in visit])
    starts = [visit[0].mjd for visit in visits]
    transfers: dict[tuple[int, ...], Transfer] = {}
    for draft in group:
        draft.row["t2_dispersion"] = dispersion
    for draft in _targets(group):
        mjd = draft.row["mjd"]
        chosen = choose_visits(visits, bisect_right(starts, mjd), mjd, settings)
        used = [visits[index] for index in chosen]
        if not used:
            draft.codes.append("calibrator_too_far")
            continue
        if chosen not in transfers:
            transfers[chosen] = adopt_transfer(used, settings.stability_probability)
        _add_v2(draft, transfers[chosen], used)


def _add_v2(draft: _Draft, transfer: Transfer, visits: list[Visit]) -> None:
    row, t2 = draft.row, transfer.t2
    row.update(as_row(dict(zip(_T2, t2, strict=True), t2_chi2=transfer.chi2)))
    row["calibrators"] = ",".join(dict.fromkeys(visit[0].name for visit in visits))
    checks = {
        "one_sided": len(visits) == 1,
        "unstable_t2": not transfer.stable,
        "flagged_calibrator": any(series.flagged for visit in visits for series in visit),
    }
    draft.codes += [code for code, found in checks.items() if found]
    # Past half of T² the ratio's expansion fails, and soon gives errors that shrink.
    if max(t2.err_stat, t2.err_syst) > t2.value / 2:
        draft.codes.append("t2_unknown")
        return
    v2 = ratio(_mu2(row), t2)
    row.update(as_row(dict(zip(_V2, v2, strict=True))))
    stat, syst = denominator_response(t2)
    row["v2_shared"] = encode_shared(
        {
            key: shift * (syst if key.startswith(SYSTEMATIC) else stat)
            for key, shift in transfer.terms.items()
        }
    )


def _null_codes(row: Row, config: Config) -> list[str]:
    threshold = null_threshold_v2(passband(row["band"], config.passband))
    for column in ("v2", "v2_model"):
        if row[column] is not None:
            return ["null_in_band"] if row[column] < threshold else []
    mu2 = number(row, "mu2")
    return ["null_possible"] if mu2 is not None and mu2 < threshold else []
