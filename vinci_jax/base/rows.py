"""The rows of the observations, and their cells."""

import math
from collections.abc import Mapping
from typing import Any, TypedDict, cast

Cell = Any
"""Of the kind that ``OBSERVATION_COLUMNS`` gives, or ``None`` where it is masked."""


class Row(TypedDict, total=False):
    """A line of ``observations.ecsv``. Its names are spelt out so that mypy catches a wrong one."""

    file: Cell
    night: Cell
    target: Cell
    mjd: Cell
    baseline_m: Cell
    n_scans: Cell
    n_used: Cell
    mu2: Cell
    mu2_err: Cell
    t2: Cell
    v2: Cell
    v2_err_stat: Cell
    v2_err_syst: Cell
    status: Cell
    u_m: Cell
    v_m: Cell
    delay_m: Cell
    kappa_1a: Cell
    kappa_1a_err: Cell
    kappa_1b: Cell
    kappa_1b_err: Cell
    kappa_2a: Cell
    kappa_2a_err: Cell
    kappa_2b: Cell
    kappa_2b_err: Cell
    kappa_mu2_err: Cell
    mu2_err_minus: Cell
    mu2_err_plus: Cell
    mu2_p0_5: Cell
    mu2_p2_5: Cell
    mu2_p97_5: Cell
    mu2_p99_5: Cell
    mu2_variance: Cell
    mu2_bias: Cell
    n_bad_samples: Cell
    n_low_photometry: Cell
    n_opd_jump: Cell
    n_edge: Cell
    n_packet_width: Cell
    n_peak_position: Cell
    n_peak_width: Cell
    n_metric: Cell
    n_no_fringes: Cell
    n_outlier: Cell
    n_mean_normalised: Cell
    mu2_residual: Cell
    mu2_extended: Cell
    lower_per_cm: Cell
    upper_per_cm: Cell
    extended_lower_per_cm: Cell
    extended_upper_per_cm: Cell
    peak_per_cm: Cell
    peak_fwhm_per_cm: Cell
    peak_snr: Cell
    flux_variation: Cell
    skewness: Cell
    kurtosis: Cell
    readout_noise: Cell
    noise_colour: Cell
    noise_colour_err: Cell
    flux_a: Cell
    flux_b: Cell
    flux_mismatch: Cell
    wavelength_um: Cell
    window_loss: Cell
    band_loss: Cell
    dispersion_m: Cell
    packet_fringes: Cell
    core_fringes: Cell
    side_half_width: Cell
    side_share: Cell
    piston_rms: Cell
    lost_share: Cell
    lost_err: Cell
    fade_err: Cell
    noise_err: Cell
    noise_misfit: Cell
    star: Cell
    aliases: Cell
    role: Cell
    calibrator_entry: Cell
    calibrators: Cell
    v2_model: Cell
    t2_err_stat: Cell
    t2_err_syst: Cell
    t2_chi2: Cell
    t2_dispersion: Cell
    v2_shared: Cell
    category: Cell
    ra_deg: Cell
    dec_deg: Cell
    mjd_start: Cell
    duration_s: Cell
    setup: Cell
    band: Cell
    passband: Cell
    station_1: Cell
    station_2: Cell
    east_m: Cell
    north_m: Cell
    up_m: Cell
    opd_step_um: Cell
    n_samples: Cell
    estimator: Cell
    simulated: Cell


def as_row(cells: Mapping[str, Any]) -> Row:
    """Cells whose names were put together at run time. A name that is no column is a fault."""
    if unknown := cells.keys() - Row.__optional_keys__:
        raise KeyError(f"{sorted(unknown)} are not columns of the observations")
    return cast(Row, cells)


def cell(row: Row, column: str) -> Cell:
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
