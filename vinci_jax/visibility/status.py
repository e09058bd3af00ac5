"""The status codes that calibration gives, and the flags of a diameter fit."""

NO_V2: dict[str, str] = {
    "calibrator": "No V²: the star is a calibrator, so its V² would only echo the assumed "
    "diameter.",
    "excluded": "No V² or T²: the setting `exclude` names this file.",
    "no_calibrator": "No V²: no usable calibrator was observed that night.",
    "other_setup": "No V²: that night's usable calibrators were observed in another set-up.",
    "calibrator_too_far": "No V²: the nearest calibrator is further away in time than "
    "`one_sided_hours`.",
    "t2_unknown": "No V²: the error of the adopted T² is more than half of its value.",
    "no_mu2": "No V² or T²: the observation has no μ².",
    "no_mu2_error": "No V² or T²: μ² has no positive error bar.",
    "no_baseline": "No V² or T²: the projected baseline is not known.",
    "no_time": "No V² or T²: the time of the observation is not known.",
}

UNUSED_CALIBRATOR: dict[str, str] = {
    "no_diameter": "This calibrator was not used: it has no usable diameter for this band.",
    "resolved_calibrator": "This calibrator was not used: its expected V² is below "
    "`min_calibrator_v2`.",
    "noisy_calibrator": "This calibrator was not used: its T² is not positive, or has a relative "
    "error above `max_t2_error`.",
}

WARNINGS: dict[str, str] = {
    "unknown_calibrator": "The header calls this star a calibrator, but no list has its diameter, "
    "so it was treated as a target.",
    "one_sided": "The calibrator lies on one side only, so a drift of T² would go unseen.",
    "unstable_t2": "The calibrators' T² values disagree, so their dispersion is the error of T².",
    "flagged_calibrator": "A calibrator series that was used has a warning that can bias its μ².",
    "null_in_band": "V² is low enough for a null to lie in the band, which splits the packet; "
    "the paper estimator then gives too low a μ².",
    "null_possible": "μ² is so low that a null may lie in the band, which biases `paper` low.",
}

MEANINGS: dict[str, str] = NO_V2 | UNUSED_CALIBRATOR | WARNINGS

FIT_MEANINGS: dict[str, str] = {
    "ambiguous": "Another diameter fits nearly as well.",
    "unresolved": "A point source fits nearly as well, so only the upper limit holds.",
    "poor_fit": "χ² is too high for this disk with these errors, which were not rescaled.",
    "nonlinear_error": "χ² is no parabola here, so the error is the longer side of Δχ² = 1.",
    "flagged_points": "Doubtful points were used, on request or because the star has no others.",
    "at_search_limit": "The error bar reaches the largest diameter searched, so read the result "
    "as a lower limit.",
}
