"""The columns of the output tables: the one source of their names, types, units and meanings."""

import json
import math
import re
from collections.abc import Callable
from typing import Any, NamedTuple

from vinci_jax.schema.status import Rejection, read_status

REJECTION_WORDS = {
    Rejection.BAD_SAMPLES: "saturated or missing samples",
    Rejection.LOW_PHOTOMETRY: "photometry too low",
    Rejection.OPD_JUMP: "large OPD jump",
    Rejection.EDGE: "fringes at the edge",
    Rejection.PACKET_WIDTH: "fringe packet width",
    Rejection.PEAK_POSITION: "fringe peak position",
    Rejection.PEAK_WIDTH: "fringe peak width",
    Rejection.METRIC: "a metric's cut",
    Rejection.NO_FRINGES: "no fringes",
    Rejection.OUTLIER: "outlier",
}

KAPPA_ELEMENTS = ("1a", "1b", "2a", "2b")

Row = dict[str, Any]
"""A line of ``observations.ecsv`` by the names of ``OBSERVATION_COLUMNS``. Masked is ``None``."""


class Encoding(NamedTuple):
    """How a value with parts becomes the text of a cell, and how that is read from a file."""

    write: Callable[[Any], str]
    read: Callable[[str], Any]


def _read_names(text: str) -> tuple[str, ...]:
    names = json.loads(text)
    if not isinstance(names, list) or not all(isinstance(name, str) for name in names):
        raise ValueError(f"{text} is not a list of names")
    return tuple(names)


BETWEEN_BARS = Encoding("|".join, lambda text: tuple(filter(None, text.split("|"))))
_JSON_NAMES = Encoding(json.JSONEncoder(separators=(",", ":")).encode, _read_names)


class Column(NamedTuple):
    """A column of an output table."""

    name: str
    kind: type
    """Of its cells in a file."""
    unit: str
    description: str
    encoding: Encoding | None = None
    """For a column of text whose value in memory has parts."""


def rejection_column(reason: Rejection) -> str:
    """The name of the column that counts a rejection reason."""
    return f"n_{str(reason.name).lower()}"


OBSERVATION_COLUMNS = (
    Column("file", str, "", "ARCFILE of the on-source file, else its name"),
    Column("night", str, "", "Date of the evening at Paranal"),
    Column("target", str, "", "The star, as the header names it"),
    Column("mjd", float, "d", "UTC, weighted over the scans used"),
    Column("baseline_m", float, "m", "Projected baseline, weighted over the scans used"),
    Column("n_scans", int, "", "On-source scans"),
    Column("n_used", int, "", "Scans that passed the selection"),
    Column("mu2", float, "", "Squared coherence factor"),
    Column(
        "mu2_err", float, "", "Its statistical error; for optimal, with those of its corrections"
    ),
    Column("t2", float, "", "Transfer function: measured on a calibrator, adopted for a target"),
    Column("v2", float, "", "Calibrated squared visibility"),
    Column("v2_err_stat", float, "", "Its statistical error, with that of T2"),
    Column("v2_err_syst", float, "", "Its systematic error: calibrators' diameters, and trends"),
    Column("status", str, "", "ok, or comma-separated flags", Encoding(str, read_status)),
    Column("u_m", float, "m", "Projected baseline, towards the east"),
    Column("v_m", float, "m", "Projected baseline, towards the north"),
    Column("delay_m", float, "m", "Geometric delay: baseline times the direction to the star"),
    *(
        column
        for each in KAPPA_ELEMENTS
        for column in (
            Column(f"kappa_{each}", float, "", f"Output {each[0]} over beam {each[1].upper()}"),
            Column(f"kappa_{each}_err", float, "", "Its error"),
        )
    ),
    Column("kappa_mu2_err", float, "", "Relative error that kappa brings to mu2"),
    Column("mu2_err_minus", float, "", "mu2 less the bootstrap's 16th percentile"),
    Column("mu2_err_plus", float, "", "The bootstrap's 84th percentile less mu2"),
    Column("mu2_p0_5", float, "", "The bootstrap's 0.5th percentile"),
    Column("mu2_p2_5", float, "", "The bootstrap's 2.5th percentile"),
    Column("mu2_p97_5", float, "", "The bootstrap's 97.5th percentile"),
    Column("mu2_p99_5", float, "", "The bootstrap's 99.5th percentile"),
    Column("mu2_variance", float, "", "Bootstrap variance"),
    Column("mu2_bias", float, "", "Mean of the bootstrap's draws less mu2"),
    *(
        Column(rejection_column(reason), int, "", f"Scans first rejected for: {words}")
        for reason, words in REJECTION_WORDS.items()
    ),
    Column("n_mean_normalised", int, "", "Scans used that fell back on their mean photometry"),
    Column("mu2_residual", float, "", "Sloping background taken out of mu2"),
    Column("mu2_extended", float, "", "mu2 of the co-added spectrum within the extended limits"),
    Column("lower_per_cm", float, "1 / cm", "Lower integration limit"),
    Column("upper_per_cm", float, "1 / cm", "Upper integration limit"),
    Column("extended_lower_per_cm", float, "1 / cm", "Lower limit, extended to the background"),
    Column("extended_upper_per_cm", float, "1 / cm", "Upper limit, extended to the background"),
    Column("peak_per_cm", float, "1 / cm", "Median wavenumber of the scans' peaks"),
    Column("peak_fwhm_per_cm", float, "1 / cm", "Width of the co-added spectrum's peak"),
    Column("peak_snr", float, "", "Median height of the peak over the white background"),
    Column("packet_width", float, "", "Median FWHM of the packets, over the reference packet's"),
    Column("packet_offset_um", float, "um", "Median OPD of the packets from the scan's middle"),
    Column("flux_variation", float, "", "Relative rms of the flux across a packet, on average"),
    Column("skewness", float, "", "Skewness of the scans' mu2"),
    Column("kurtosis", float, "", "Excess kurtosis of the scans' mu2"),
    Column("readout_noise", float, "adu", "Rms of the dark, averaged over the four signals"),
    Column("noise_colour", float, "", "Largest relative departure of the dark from white"),
    Column("noise_colour_err", float, "", "The departure that chance gives in one band"),
    Column("flux_a", float, "adu", "Mean on-source PA"),
    Column("flux_b", float, "adu", "Mean on-source PB"),
    Column("flux_mismatch", float, "", "Largest relative error of kappa times P against I"),
    Column("wavelength_um", float, "um", "Mean wavelength of the fringe power, as measured"),
    Column("window_loss", float, "", "paper: estimated share of mu2 that its window misses"),
    Column("band_loss", float, "", "paper: the same for its limits in wavenumber"),
    Column("dispersion_m", float, "m", "optimal: the path in air that the packets' chirp shows"),
    Column("packet_fringes", float, "", "optimal: half-length that holds 3/4 of the energy"),
    Column("core_fringes", float, "", "optimal: half-length over which the energy counts once"),
    Column("side_half_width", float, "", "optimal: relative half-width of the band summed"),
    Column("side_share", float, "", "optimal: share of mu2 in side bands"),
    Column("piston_rms", float, "", "optimal: relative scatter of the fringes' speed"),
    Column("lost_share", float, "", "optimal: share of the scans without fringes"),
    Column("lost_err", float, "", "optimal: error that lost scans add to the bootstrap's"),
    Column("fade_err", float, "", "optimal: error that the correction for fades adds to it"),
    Column("noise_err", float, "", "optimal: error that the noise model adds to it"),
    Column("noise_misfit", float, "", "optimal: worst departure from that model, in sigma"),
    Column(
        "detector_bias", float, "", "Relative bias of mu2 from bend and drift; optimal removes it"
    ),
    Column("detector_err", float, "", "Its error, which optimal adds to the bootstrap's"),
    Column("bend_per_adu", float, "", "b in counts = light - b light^2, shrunk towards 0"),
    Column("star", str, "", "One name for all the observations of a star"),
    Column(
        "aliases", str, "", "Its other names in the headers and lists, between bars", BETWEEN_BARS
    ),
    Column("role", str, "", "calibrator or science"),
    Column("calibrator_entry", str, "", "The catalogue entry used for a calibrator"),
    Column("calibrators", str, "", "The calibrators behind a target's T2"),
    Column("v2_model", float, "", "A calibrator's expected V2"),
    Column("star_spectrum", str, "", "The name under which the settings give its own spectrum"),
    Column("spectrum_scale", float, "", "What that spectrum multiplies mu2 by; T2 and V2 lack it"),
    Column("t2_err_stat", float, "", "Statistical error of T2"),
    Column("t2_err_syst", float, "", "Systematic error of T2"),
    Column("t2_chi2", float, "", "Chi-square of the stability test"),
    Column("t2_dispersion", float, "", "External dispersion of T2 on this night and set-up"),
    Column("v2_shared", str, "", "JSON: relative change of V2 for 1 sigma of each shared error"),
    Column("category", str, "", "CALIB or SCIENCE, from the header"),
    Column("ra_deg", float, "deg", "Right ascension, J2000"),
    Column("dec_deg", float, "deg", "Declination, J2000"),
    Column("mjd_start", float, "d", "Start of the on-source file"),
    Column("duration_s", float, "s", "From the first scan to the last"),
    Column("setup", str, "", "Observations calibrate each other only when this is equal"),
    Column("band", str, "", "K or H"),
    Column("passband", str, "", "The spectral response assumed"),
    Column("station_1", str, "", "Station of telescope 1"),
    Column("station_2", str, "", "Station of telescope 2"),
    Column("east_m", float, "m", "From telescope 1 to telescope 2, towards the east"),
    Column("north_m", float, "m", "The same towards the north"),
    Column("up_m", float, "m", "The same upwards"),
    Column("opd_step_um", float, "um", "OPD between samples"),
    Column("n_samples", int, "", "Samples in a scan"),
    Column("estimator", str, "", "The estimator of mu2"),
    Column("simulated", bool, "", "A raw header, or the table of mu2, marks it as simulated"),
    Column("setup_any_rate", str, "", "The set-up less its frame rate"),
    Column("setup_any_stations", str, "", "The set-up less its stations"),
    Column("entry_name", str, "", "The name in calibrator_entry, if that has a diameter"),
    Column("entry_diameter_mas", float, "mas", "Its diameter in this band, to six digits"),
    Column("entry_err_mas", float, "mas", "The error of that"),
    Column("entry_source", str, "", "The list or catalogue that it comes from"),
    Column(
        "calibrator_names",
        str,
        "",
        "JSON: the names in calibrators, which may hold commas",
        _JSON_NAMES,
    ),
)

SCAN_COLUMNS = (
    Column("scan", int, "", "Rank in the on-source batch, from 0"),
    Column("mjd", float, "d", "Middle of the scan; NaN if unknown"),
    Column("mu2", float, "", "mu2_white less the batch's sloping background"),
    Column("weight", float, "", "Weight in the mean, were the scan kept"),
    Column("rejection", int, "", "Rejection bits; 0 for a scan that is used"),
    Column("valid", bool, "", "No sample is missing or saturated"),
    Column("position_um", float, "um", "OPD of the packet from the scan's middle"),
    Column("jump_um", float, "um", "Its move since the scan before"),
    Column("edge_fringes", float, "", "Its distance from the nearer end"),
    Column("p_a", float, "adu", "Mean filtered PA over the packet"),
    Column("p_b", float, "adu", "Mean filtered PB over the packet"),
    Column("photometry_snr", float, "", "The weaker of the two over its readout noise"),
    Column("flux_variation", float, "", "Relative rms of sqrt(PA PB) across the packet"),
    Column("mean_normalised", bool, "", "Normalised by its mean photometry"),
    Column("packet_width", float, "", "FWHM along the scan, over the reference packet's"),
    Column("peak_position", float, "", "Wavenumber of the peak, over the reference packet's"),
    Column("peak_width", float, "", "FWHM in wavenumber, over the reference packet's"),
    Column("peak_snr", float, "", "Height of the peak over the white background"),
    Column("peak_shift", int, "", "Scales between its peak and the reference packet's"),
    Column("mu2_white", float, "", "Fringe power above the scan's own white background"),
    Column("background", float, "", "That background, in units of mu2"),
    Column("residual", float, "", "The scan's own sloping background, in units of mu2"),
    Column("mu2_wings", float, "", "The wavelet power in the outer third of the window, as mu2"),
    Column("mu2_shift", float, "", "The wavelet mu2 times its relative offset in wavenumber"),
    Column("estimator_weight", float, "", "The weight before any metric or model changed it"),
    Column("mu2_sigma", float, "", "optimal: the expected scatter of its mu2; paper: 1"),
    Column("fringe_probability", float, "", "optimal: the chance that it has fringes; paper: 1"),
    Column("spectrum", float, "", "Share of mu2 at each scale, above the white background"),
)

PROBLEM_COLUMNS = (
    Column("file", str, "", "The input that was not used"),
    Column("problem", str, "", "Why, and the way out"),
    Column("failed", bool, "", "False if it was merely not needed, like a second copy"),
    Column("kind", str, "", "no_mu2, table_line or pending; masked for any other problem"),
    Column("night", str, "", "Of a line of a table, or of a file whose whole night failed"),
)

STATEMENT_COLUMNS = (
    Column("simulated", bool, "", "The data behind it are marked as simulated"),
    Column("software", str, "", "The version of vinci-jax, and any other that made the data"),
    Column("estimator", str, "", "The estimator of mu2, and the version of its method"),
    Column("calibration", str, "", "bracketed or joint"),
    Column("calibrator_diameters", str, "", "The diameters used, with errors and sources"),
    Column("spectra", str, "", "The effective wavelengths, and each star with its own spectrum"),
)

V2_COLUMNS = (
    Column("target", str, "", "The star"),
    Column("night", str, "", "Date of the evening at Paranal"),
    Column("mjd", float, "d", "Modified Julian date, UTC"),
    Column("jd", float, "d", "Julian date, UTC, with no heliocentric correction"),
    Column("stations", str, "", "The stations of the two telescopes"),
    Column("band", str, "", "K or H"),
    Column("n_scans", int, "", "Scans that were used"),
    Column("baseline_m", float, "m", "Projected baseline"),
    Column("azimuth_deg", float, "deg", "Its angle on the sky, from north through east, 0 to 180"),
    Column("v2", float, "", "Calibrated squared visibility"),
    Column("v2_err_stat", float, "", "Its statistical error"),
    Column("v2_err_syst", float, "", "Its systematic error: calibrators' diameters, and trends"),
    Column("v2_err_total", float, "", "The two in quadrature"),
    Column("calibrators", str, "", "The calibrators behind it, between commas"),
    Column("flagged", bool, "", "Doubtful: it may be wrong by more than its error"),
    Column("status", str, "", "ok, or comma-separated codes"),
    Column("notes", str, "", "What its doubts and warnings mean"),
    Column("file", str, "", "The observation's file"),
    Column("n_without_v2", int, "", "The star's observations that have no V2, and so no row"),
    Column("wavelength_um", float, "um", "The effective wavelength that a fit uses"),
    Column("v2_shared", str, "", "The errors that it shares with other points, for a fit"),
    *STATEMENT_COLUMNS,
)

DIAMETER_COLUMNS = (
    Column("target", str, "", "The star"),
    Column("diameter_mas", float, "mas", "Best diameter"),
    Column("err_stat_mas", float, "mas", "Statistical error"),
    Column("err_syst_mas", float, "mas", "Systematic error, from the calibrators' diameters"),
    Column(
        "err_wavelength_mas", float, "mas", "From the effective wavelength, if its error is set"
    ),
    Column(
        "err_limb_darkening_mas", float, "mas", "From the coefficients, if their errors are given"
    ),
    Column("err_total_mas", float, "mas", "The four errors in quadrature"),
    Column("upper_limit_mas", float, "mas", "3 sigma, for an unresolved star only"),
    Column("chi2_reduced", float, "", "Masked for a single point"),
    Column("n_points", int, "", "Points used"),
    Column("n_left_out", int, "", "Flagged points not used"),
    Column("n_repeated", int, "", "Points given more than once, which count once"),
    Column("n_unusable", int, "", "Points with no finite value, positive error or baseline"),
    Column("model", str, "", "Its name; for a disk, uniform or each band's limb darkening"),
    Column("monochromatic", bool, "", "One wavelength a channel, rather than the whole band"),
    Column("robust", bool, "", "Outliers are left out"),
    Column("outliers", str, "", "The points that leave the others' disk, between semicolons"),
    Column("other_minima", str, "", "Their diameters in mas, best first"),
    Column("flags", str, "", "ok, or comma-separated flags"),
    *STATEMENT_COLUMNS,
)

FIT_COLUMNS = (
    Column("night", str, "", "Of a fit by night"),
    Column("best_model", str, "", "What the comparison of the models chose"),
    Column(
        "sigma", float, "", "How surely the star is no steady disk; 3 for a disk that fits badly"
    ),
    Column("also_fit", str, "", "The other models that fit about as well"),
    Column("not_tried", str, "", "The models that need what the points lack"),
    Column("excess_limit", float, "", "3 sigma upper limit on a disk's halo, over the disk's flux"),
    Column("limb_darkening", str, "", "The law and coefficient, for a model other than the disk"),
    Column("correlations", str, "", "Two parameters and their correlation, between semicolons"),
    Column("other_solutions", str, "", "The other minima of a model other than the disk"),
)
"""The catalogue has each of these only if some fit has a value for it."""


def number(row: Row, column: str) -> float | None:
    """A cell as a finite number, or None where it is absent, masked or not finite."""
    value = row.get(column)
    return float(value) if value is not None and math.isfinite(value) else None


def positive(row: Row, column: str) -> float | None:
    """A cell as a number above zero, or None."""
    value = number(row, column)
    return value if value is not None and value > 0 else None


def scans_fingerprint(row: Row) -> str:
    """Equal for two observations only if their counts are. Empty unless μ² is from scans."""
    mu2, error = number(row, "mu2"), positive(row, "mu2_err")
    return f"{row['n_scans']} {mu2:.6g} {error:.5g}" if mu2 and error and row.get("n_scans") else ""


def read_setup(setup: str | None, station_1: str | None, station_2: str | None) -> Row:
    """Work out the parts of a set-up that a file gives only as text."""
    stations = "-".join(sorted((station_1 or "", station_2 or "")))
    words = [word for word in (setup or "").split() if word != stations]
    return Row(
        setup_any_rate=re.sub(r"(^| )[\d.]+(e[+-]?\d+)?ms$", "", setup or "") or None,
        setup_any_stations=" ".join(words) or None,
    )
