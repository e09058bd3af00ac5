"""The codes of the ``status`` column, the flags of a fit, and why a scan is left out."""

from collections.abc import Iterable
from enum import IntFlag
from functools import lru_cache

OK = "ok"

READING = {
    "borrowed_dark": "The off-source file comes from another sequence.",
    "borrowed_kappa": "A single-beam file comes from another sequence.",
    "header_conflict": "A header contradicts the data, and the data were followed; see `inspect`.",
    "geometry_conflict": "The header's position, time, altitude and baseline contradict one "
    "another, so the projected baseline may be wrong; see `inspect`.",
    "header_corrected": "A card was contradicted by others that agree, or replaced by the layout "
    "file, and those were followed; see `inspect`.",
    "dark_drift": "The dark level moved between the off-source file and a single-beam file, so κ "
    "and μ² may be wrong by several times the drift's share of the flux.",
    "band_inferred": "No header names the band; it was taken from the fringe frequency.",
    "no_target": "No header names the star.",
    "no_scan_times": "The scans have no usable times, so the baseline is that of the file's start.",
    "damaged_calibration": "Calibration scans with saturated or missing samples were left out.",
}

BY_REFERENCE = "by_reference"
COMPUTING = {
    BY_REFERENCE: "JAX gave no finite result for sound scans, so the slower NumPy reference "
    "reduced them. The result is sound.",
}

NO_MU2 = {
    "bad_kappa": "No μ²: the single-beam files give no κ matrix. A signal is dead or unlit.",
    "wrong_flux": "No μ²: the outputs' flux is far from κ times the photometry. A signal is dead, "
    "or the calibration files do not belong to this batch.",
    "too_few_scans": "No μ²: too few scans passed the selection.",
    "no_fringes": "No μ²: the fringe power is no higher than noise gives.",
    "wrong_frequency": "No μ²: the fringes are not at the band's wavenumber. Check the band and "
    "the OPD step.",
}

QUALITY = {
    "few_scans": "Few scans were kept, so the error bar is rough.",
    "faint_fringes": "The fringes barely stand out of the noise, so μ² may be biased by far more "
    "than its error.",
    "deep_fades": "The flux changes so much within a packet that μ² may be off by several percent "
    "or more.",
    "bad_samples": "Scans with saturated or missing samples were left out.",
    "many_bad_samples": "So many scans are saturated or incomplete that the rest may be biased.",
    "coloured_noise": "The noise spectrum is not what the estimator allows for, so the background "
    "may be wrong.",
    "window_loss": "The packets are not of the shape assumed, as with dispersion or a null in the "
    "band, so the paper's window biases μ². The optimal estimator corrects that.",
    "poor_kappa": "The κ matrix is uncertain enough to move μ².",
    "flux_mismatch": "The outputs' on-source flux differs from κ times the photometry: κ or the "
    "dark level is not what the calibration files gave, so μ² may be wrong.",
    "detector_bias": "The detector's bend or the background's drift biases μ². The optimal "
    "estimator corrects that, up to a quarter of μ².",
    "frequency_offset": "The fringes are off the band's wavenumber. With a wrong OPD step, μ² is "
    "wrong in proportion.",
    "flux_dependent": "μ² depends on the scans' flux: saturation, a wrong dark, or selection.",
    "power_outside_limits": "Fringe power reaches beyond the integration limits.",
    "steep_background": "The background slopes more than the correction is allowed to follow.",
    "skewed": "The histogram of μ² is skewed. One normal batch in ten is flagged so.",
    "kurtosis": "The histogram of μ² is more peaked or flatter than a normal one.",
}

CORRECTED = {
    "noise_corrected": "The noise is not white. Its spectrum was measured and taken out.",
    "detector_corrected": "The detector is not linear, or the background drifted, and that was "
    "allowed for.",
    "fades_corrected": "The flux changes much within a packet, and that was allowed for.",
    "lost_corrected": "Some scans have no fringes, and their share was allowed for.",
    "side_bands_corrected": "Vibration or fades put power in side bands, and it was counted.",
}

NO_V2: dict[str, str] = {
    "calibrator": "No V²: the star is a calibrator, so its V² would only echo the assumed "
    "diameter.",
    "excluded": "No V² or T²: the setting `exclude` takes this observation out.",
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
    "variable": "This calibrator has little or no weight in the joint solution: no uniform disk "
    "fits its observations. It may be a binary.",
}

WARNINGS: dict[str, str] = {
    "unknown_calibrator": "The header calls this star a calibrator, but no list has its diameter, "
    "so it was treated as a target.",
    "position_conflict": "The position is not that of the star named, so the name or the baseline "
    "is wrong. The observation calibrates nothing, and is not counted as that star's.",
    "one_sided": "The calibrator lies on one side only, so a drift of T² would go unseen.",
    "unstable_t2": "The calibrators' T² values disagree, so their dispersion is the error of T².",
    "flagged_calibrator": "A calibrator series that was used has a warning that can bias its μ².",
    "poor_night": "The night is graded poor; `nights.ecsv` gives the reasons.",
    "outlier": "The joint solution takes this observation for spoilt. A calibrator's T² is far "
    "from what the others give, or a target's V² alone leaves the disk that fits its others.",
    "discrepant": "This calibrator's diameter contradicts its list, so the joint solution used "
    "the measured one alone.",
    "bridged_setup": "T² comes from calibrators at another frame rate, through the ratio that the "
    "joint solution learnt. The ratio's error is included.",
    "other_spectrum": "The fringes show another spectrum than the calibrators', beyond what the "
    "star's size explains. V² may be off by several percent: give the spectrum in `[stars]`.",
    "outside_trend": "The flux, or another quantity that T² may follow, is far outside the "
    "calibrators' range. The error is larger for it, but no calibrator can check that.",
    "null_in_band": "V², measured or expected, is low enough for a null to lie in the band. That "
    "splits the packet, which biases the paper estimator low, but not the optimal one.",
    "null_possible": "μ² is low enough for a null to lie in the band, and there is no V² to tell "
    "whether one does. A null biases the paper estimator low, but not the optimal one.",
}

CALIBRATION: dict[str, str] = NO_V2 | UNUSED_CALIBRATOR | WARNINGS

FIT_MEANINGS: dict[str, str] = {
    "ambiguous": "Another diameter, or another set of parameters, fits nearly as well.",
    "unresolved": "A point source fits nearly as well, so only the upper limit holds.",
    "poor_fit": "χ² is too high for this model with these errors.",
    "outliers_kept": "Some points leave the model that fits the others, and pull on it. "
    "`fit --robust` leaves them out.",
    "outliers_left_out": "Some points leave the model that fits the others, and were not used.",
    "rescaled": "The robust fit is still poor, so its statistical error was multiplied by the root "
    "of the reduced χ².",
    "nonlinear_error": "χ² is no parabola here, so the error is the longer side of Δχ² = 1.",
    "flagged_points": "Doubtful points were used, on request or because the star has no others.",
    "at_search_limit": "The error bar reaches the largest diameter searched, so read the result "
    "as a lower limit.",
    "no_second_lobe": "No point lies past the first null, so the limb darkening is barely "
    "measured. Give it with `--given power=`.",
    "inseparable": "The points cannot tell two parameters apart. Give one of them with `--given`.",
    "rough_errors": "χ² is no parabola here, or a parameter is near the end of its range, so the "
    "errors are rough.",
}

STAR_MEANINGS: dict[str, str] = {
    "variable": "No uniform disk fits its observations, so it has little or no weight.",
    "discrepant": "Its measured diameter contradicts the listed one, which was set aside.",
    "unconstrained": "The observations add little to the listed diameter.",
}
"""The codes of a calibrator in a joint solution."""

CURED_BY_OPTIMAL = frozenset(
    {
        "coloured_noise",
        "dark_drift",
        "deep_fades",
        "detector_bias",
        "faint_fringes",
        "power_outside_limits",
        "steep_background",
        "window_loss",
    }
)
"""The doubts about the paper's estimator that the optimal one mostly removes."""

MEANINGS: dict[str, str] = READING | COMPUTING | NO_MU2 | QUALITY | CORRECTED | CALIBRATION

DOUBTFUL = frozenset(
    {
        "header_conflict",
        "geometry_conflict",
        "position_conflict",
        "dark_drift",
        "detector_bias",
        "frequency_offset",
        "flux_dependent",
        "deep_fades",
        "few_scans",
        "faint_fringes",
        "many_bad_samples",
        "coloured_noise",
        "poor_kappa",
        "flux_mismatch",
        "power_outside_limits",
        "steep_background",
        "window_loss",
        "flagged_calibrator",
        "poor_night",
        "outlier",
    }
)
"""The codes that set FLAG in OIFITS, and keep a point out of a fit that has better ones."""

COMMON_WARNINGS = frozenset({"one_sided", "unstable_t2", "bridged_setup", "outside_trend"})
"""The warnings that most sound stars have on a few points. A fit carries one only if those points
have most of its weight."""


class Status(str):
    """Codes that read as their cell, since users get ``Reduction.status`` as text."""

    codes: tuple[str, ...]


def is_doubtful(status: str | None) -> bool:
    """Whether a value may be wrong by more than its error bar says."""
    return not DOUBTFUL.isdisjoint(split_status(status))


def is_correction(code: str) -> bool:
    """Whether a code only notes an effect that was measured and taken out."""
    return code in CORRECTED


def join_status(codes: Iterable[str]) -> Status:
    """The status of these codes. Its text has them comma-separated, or ``ok`` for none."""
    return _status(tuple(dict.fromkeys(codes)))


def split_status(status: str | None) -> tuple[str, ...]:
    """The codes of a status. Plain text comes from a file or from the user, and is parsed."""
    if isinstance(status, Status):
        return status.codes
    return tuple(code for code in (status or "").split(",") if code and code != OK)


def read_status(cell: str) -> Status:
    """From a table."""
    return _status(split_status(cell))


@lru_cache(maxsize=1024)
def _status(codes: tuple[str, ...]) -> Status:
    """An archive's rows share a few dozen of these, in memory and on the way to a worker."""
    status = Status(",".join(codes) or OK)
    status.codes = codes
    return status


def fit_flag_meaning(code: str) -> str:
    """Explain a flag of a fit, which carries its own flags and those of its points."""
    return (MEANINGS | FIT_MEANINGS).get(code, "Unknown to this release.")


class Rejection(IntFlag):
    """Why a scan was left out. A scan can carry several bits; it is counted under its lowest."""

    BAD_SAMPLES = 1
    LOW_PHOTOMETRY = 2
    OPD_JUMP = 4
    EDGE = 8
    PACKET_WIDTH = 16
    PEAK_POSITION = 32
    PEAK_WIDTH = 64
    METRIC = 128
    NO_FRINGES = 256
    OUTLIER = 512
