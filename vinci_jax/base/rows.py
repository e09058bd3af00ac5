"""The rows of the observations, and their cells."""

import math
import re
from collections.abc import Mapping
from typing import Any, TypedDict, cast

# A masked cell is None. As in typeshed, `| Any` stands for that: mypy checks each use of a cell
# against its type, but asks for no test against None where an earlier stage has made sure.
Text = str | Any
Real = float | Any
Count = int | Any
Truth = bool | Any
Names = tuple[str, ...] | Any


class Row(TypedDict, total=False):
    """A line of ``observations.ecsv``. Its names are spelt out so that mypy catches a wrong one."""

    file: Text
    night: Text
    target: Text
    mjd: Real
    baseline_m: Real
    n_scans: Count
    n_used: Count
    mu2: Real
    mu2_err: Real
    t2: Real
    v2: Real
    v2_err_stat: Real
    v2_err_syst: Real
    status: Text
    u_m: Real
    v_m: Real
    delay_m: Real
    kappa_1a: Real
    kappa_1a_err: Real
    kappa_1b: Real
    kappa_1b_err: Real
    kappa_2a: Real
    kappa_2a_err: Real
    kappa_2b: Real
    kappa_2b_err: Real
    kappa_mu2_err: Real
    mu2_err_minus: Real
    mu2_err_plus: Real
    mu2_p0_5: Real
    mu2_p2_5: Real
    mu2_p97_5: Real
    mu2_p99_5: Real
    mu2_variance: Real
    mu2_bias: Real
    n_bad_samples: Count
    n_low_photometry: Count
    n_opd_jump: Count
    n_edge: Count
    n_packet_width: Count
    n_peak_position: Count
    n_peak_width: Count
    n_metric: Count
    n_no_fringes: Count
    n_outlier: Count
    n_mean_normalised: Count
    mu2_residual: Real
    mu2_extended: Real
    lower_per_cm: Real
    upper_per_cm: Real
    extended_lower_per_cm: Real
    extended_upper_per_cm: Real
    peak_per_cm: Real
    peak_fwhm_per_cm: Real
    peak_snr: Real
    packet_width: Real
    packet_offset_um: Real
    flux_variation: Real
    skewness: Real
    kurtosis: Real
    readout_noise: Real
    noise_colour: Real
    noise_colour_err: Real
    flux_a: Real
    flux_b: Real
    flux_mismatch: Real
    wavelength_um: Real
    window_loss: Real
    band_loss: Real
    dispersion_m: Real
    packet_fringes: Real
    core_fringes: Real
    side_half_width: Real
    side_share: Real
    piston_rms: Real
    lost_share: Real
    lost_err: Real
    fade_err: Real
    noise_err: Real
    noise_misfit: Real
    detector_bias: Real
    detector_err: Real
    bend_per_adu: Real
    star: Text
    aliases: Names
    role: Text
    calibrator_entry: Text
    calibrators: Text
    v2_model: Real
    star_spectrum: Text
    spectrum_scale: Real
    t2_err_stat: Real
    t2_err_syst: Real
    t2_chi2: Real
    t2_dispersion: Real
    v2_shared: Text
    category: Text
    ra_deg: Real
    dec_deg: Real
    mjd_start: Real
    duration_s: Real
    setup: Text
    band: Text
    passband: Text
    station_1: Text
    station_2: Text
    east_m: Real
    north_m: Real
    up_m: Real
    opd_step_um: Real
    n_samples: Count
    estimator: Text
    simulated: Truth
    setup_any_rate: Text
    setup_any_stations: Text
    entry_name: Text
    entry_diameter_mas: Real
    entry_err_mas: Real
    entry_source: Text
    calibrator_names: Names


def as_row(cells: Mapping[str, Any]) -> Row:
    """Cells whose names were put together at run time. A name that is no column is a fault."""
    if unknown := cells.keys() - Row.__optional_keys__:
        raise KeyError(f"{sorted(unknown)} are not columns of the observations")
    return cast(Row, cells)


def cell(row: Row, column: str) -> Any:
    """By a name that is known only at run time; ``None`` if the row does not have it yet."""
    if column not in Row.__optional_keys__:
        raise KeyError(f"{column} is not a column of the observations")
    return row.get(column)


def number(row: Row, column: str) -> float | None:
    """A cell as a finite number, or None where it is absent, masked or not finite."""
    value = cell(row, column)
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
