"""From μ² to V², row by row. ``docs/method/calibration.md`` gives the method."""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Sequence

from vinci_jax.calibration.calibrators import Calibrator, Calibrators, Use, roles_of
from vinci_jax.calibration.drafts import Draft, draft_rows, finish_rows, measured_mu2, targets_of
from vinci_jax.calibration.shared import SYSTEMATIC, encode_shared
from vinci_jax.calibration.transfer import (
    Transfer,
    Visit,
    adopt_transfer,
    choose_visits,
    denominator_response,
    external_dispersion,
    group_visits,
    inverse_correction,
    ratio,
)
from vinci_jax.config import Config
from vinci_jax.config.calibration import CalibrationSettings
from vinci_jax.schema.columns import Row


def calibrate_rows(rows: Iterable[Row], calibrators: Calibrators, config: Config) -> list[Row]:
    """New rows, in the same order, with T² and V². Any earlier calibration is replaced."""
    rows = list(rows)
    return calibrate_matched(rows, *roles_of(rows, calibrators, config.calibration), config)


def calibrate_matched(
    rows: Sequence[Row], entries: Sequence[Calibrator | None], uses: Sequence[Use], config: Config
) -> list[Row]:
    """`calibrate_rows`, for a caller that has the rows' entries and uses."""
    drafts = draft_rows(rows, entries, uses, config)
    groups = defaultdict(list)
    for draft in drafts:
        groups[draft.row["night"], draft.row["band"], draft.row.get("setup")].append(draft)
    calibrated_nights = {draft.row["night"] for draft in drafts if draft.series}
    for (night, _, _), group in groups.items():
        if any(draft.series for draft in group):
            _calibrate_group(group, config.calibration)
        else:
            for draft in targets_of(group):
                draft.codes.append("other_setup" if night in calibrated_nights else "no_calibrator")
    return finish_rows(drafts, config)


def _calibrate_group(group: list[Draft], settings: CalibrationSettings) -> None:
    """Calibrate one set-up of one night, which has at least one usable calibrator series."""
    timeline = targets_of(group) + [draft for draft in group if draft.series]
    timeline.sort(key=lambda d: (d.row["mjd"], d.series is None, str(d.row["file"])))
    visits = group_visits((draft.series for draft in timeline), settings)
    dispersion = external_dispersion([series for visit in visits for series in visit])
    starts = [visit[0].mjd for visit in visits]
    transfers: dict[tuple[int, ...], Transfer] = {}
    for draft in group:
        draft.row["t2_dispersion"] = dispersion
    for draft in targets_of(group):
        mjd = draft.row["mjd"]
        chosen = choose_visits(visits, bisect_right(starts, mjd), mjd, settings)
        used = [visits[index] for index in chosen]
        if not used:
            draft.codes.append("calibrator_too_far")
            continue
        if chosen not in transfers:
            transfers[chosen] = adopt_transfer(used, settings.stability_probability)
        _add_v2(draft, transfers[chosen], used)


def _add_v2(draft: Draft, transfer: Transfer, visits: list[Visit]) -> None:
    row, t2 = draft.row, transfer.t2
    row["t2"], row["t2_err_stat"], row["t2_err_syst"] = t2
    row["t2_chi2"] = transfer.chi2
    draft.name_calibrators(visit[0].name for visit in visits)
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
    # The paper's term for the noise of T² doubles the bias of 1 / T², so it is replaced.
    mu2, noiseless = measured_mu2(row), t2._replace(err_stat=0.0)
    correction = inverse_correction(transfer.noise_variance / t2.value**2)
    v2, _, err_syst = ratio(mu2._replace(value=correction * mu2.value), noiseless)
    row["v2"], row["v2_err_syst"] = v2, err_syst
    row["v2_err_stat"] = math.hypot(mu2.err_stat, v2 * t2.err_stat) / t2.value
    stat, syst = -1 / t2.value, denominator_response(noiseless)[1]
    row["v2_shared"] = encode_shared(
        {
            key: shift * (syst if key.startswith(SYSTEMATIC) else stat)
            for key, shift in transfer.terms.items()
        }
    )
