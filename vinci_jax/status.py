"""The codes of the ``status`` column, and what each means in plain words."""

from collections.abc import Iterable

from vinci_jax.visibility.status import MEANINGS as CALIBRATION_MEANINGS

OK = "ok"

READING = {
    "borrowed_dark": "The off-source file comes from another sequence.",
    "borrowed_kappa": "A single-beam file comes from another sequence.",
    "header_conflict": "A header contradicts the data, and the data were followed; see `inspect`.",
    "dark_drift": "The dark level moved between the files, which changes μ² by several times as "
    "much, relative to the flux.",
    "band_inferred": "No header names the band; it was taken from the fringe frequency.",
    "no_target": "No header names the star.",
    "no_scan_times": "The scans have no usable times, so the baseline is that of the file's start.",
    "damaged_calibration": "Calibration scans with saturated or missing samples were left out.",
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
    "flux_mismatch": "The outputs' flux differs from κ times the photometry: κ or the dark moved.",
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
    "fades_corrected": "The flux changes much within a packet, and that was allowed for.",
    "lost_corrected": "Some scans have no fringes, and their share was allowed for.",
    "side_bands_corrected": "Vibration or fades put power in side bands, and it was counted.",
}

CURED_BY_OPTIMAL = frozenset(
    {
        "coloured_noise",
        "deep_fades",
        "faint_fringes",
        "power_outside_limits",
        "steep_background",
        "window_loss",
    }
)
"""The doubts about the paper's estimator that the optimal one mostly removes."""

MEANINGS: dict[str, str] = READING | NO_MU2 | QUALITY | CORRECTED | CALIBRATION_MEANINGS

DOUBTFUL = frozenset(
    {
        "header_conflict",
        "dark_drift",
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
    }
)
"""The codes that set FLAG in OIFITS, and keep a point out of a fit that has better ones."""


def is_doubtful(status: str | None) -> bool:
    """Whether a value may be wrong by more than its error bar says."""
    return not DOUBTFUL.isdisjoint(split_status(status))


def join_status(codes: Iterable[str]) -> str:
    """The text of the ``status`` column: the codes, comma-separated, or ``ok`` for none."""
    return ",".join(dict.fromkeys(codes)) or OK


def split_status(status: str | None) -> list[str]:
    """The codes in a ``status`` cell."""
    return [code for code in (status or "").split(",") if code and code != OK]
