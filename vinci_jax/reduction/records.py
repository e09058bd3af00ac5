"""What the stages hand to each other. Both twins fill the same records, each with its arrays."""

from dataclasses import replace
from typing import Any, NamedTuple

from vinci_jax.config import Config
from vinci_jax.config.reduction import SelectionSettings

Values = Any
"""A NumPy or a JAX array; the comments give the axes for one observation."""

NOISE_BANDS = 16
LEAST_FRINGE_PROBABILITY = 0.01
"""Above it a scan is kept, with its weight reduced in proportion."""


class Dark(NamedTuple):
    """The off-source batch."""

    level: Values  # (signal, sample)
    level_err: Values  # (signal,): of the level's mean
    readout_noise: Values  # (signal,)
    spectrum: Values  # (signal, band): mean power in NOISE_BANDS equal bands
    n_scans: Values


class Kappa(NamedTuple):
    """I = κ · P."""

    value: Values  # (output, beam)
    error: Values  # (output, beam)
    mu2_relative_err: Values  # what those errors, with their correlations, do to μ²


class Peak(NamedTuple):
    """The highest point of a scan's wavelet power."""

    height: Values
    scale: Values  # index
    wavenumber_per_cm: Values
    width_per_cm: Values  # FWHM
    width_steps: Values  # FWHM along the scan


class Measurements(NamedTuple):
    """One value for each scan, before any selection. See ``docs/reference/outputs.md``."""

    valid: Values
    position_um: Values
    jump_um: Values
    edge_fringes: Values
    p_a: Values
    p_b: Values
    photometry_snr: Values
    flux_variation: Values
    mean_normalised: Values
    packet_width: Values
    peak_position: Values
    peak_width: Values
    peak_snr: Values
    peak_shift: Values
    mu2_white: Values
    background: Values
    residual: Values
    mu2_wings: Values
    mu2_shift: Values
    weight: Values
    mu2_sigma: Values
    fringe_probability: Values
    cut: Values  # by a metric or a model
    spectrum: Values  # (scan, scale)


class Corrections(NamedTuple):
    """What the optimal estimator measured on the batch. See ``docs/reference/outputs.md``."""

    dispersion_m: Values
    wavelength_um: Values
    packet_fringes: Values
    core_fringes: Values
    side_half_width: Values
    side_share: Values
    piston_rms: Values
    lost_share: Values
    lost_err: Values
    noise_err: Values
    noise_misfit: Values


class Measured(NamedTuple):
    """All that is taken from the raw batches of an observation."""

    dark: Dark
    kappa: Kappa
    flux: Values  # (signal,): mean on-source counts above the dark
    wiener: Values  # (beam, mode)
    scans: Measurements
    metrics: dict[str, Values]  # (scan,) each
    corrections: Corrections | None = None
    moments: tuple[list[Values], ...] | None = None
    """Of the beam A, beam B and on-source files, in blocks: (power, scan, signal, taper)."""
    views: Any = None
    """A ``Scan`` of all the scans, as the metrics see them, if that was asked for."""


class Thresholds(NamedTuple):
    """The selection settings as numbers, so that kernels can trace and sweep them."""

    min_photometry_snr: Values
    max_jump_um: Values
    edge_fringes: Values
    packet_width: Values
    peak_position: Values
    peak_width: Values
    clip_sigma: Values
    gross_sigma: Values
    max_residual: Values

    @classmethod
    def from_settings(cls, settings: SelectionSettings) -> "Thresholds":
        """Turning the piston selection off opens its three tolerances."""
        thresholds = cls(*(getattr(settings, name) for name in cls._fields))
        if settings.piston:
            return thresholds
        wide = float("inf")
        return thresholds._replace(packet_width=wide, peak_position=wide, peak_width=wide)

    @classmethod
    def for_estimator(cls, config: Config, estimator: str) -> "Thresholds":
        """The optimal estimator weights where the paper's rejects."""
        settings = config.selection
        if estimator == "optimal":
            settings = replace(settings, clip_sigma=config.optimal.clip_sigma)
            if not config.optimal.shape_cuts:
                settings = replace(settings, piston=False, max_jump_um=float("inf"))
        return cls.from_settings(settings)

    def without_cuts(self) -> "Thresholds":
        """Open every limit, so that only a scan's own ``cut`` rejects it."""
        wide = float("inf")
        return Thresholds(-wide, wide, -wide, wide, wide, wide, wide, wide, self.max_residual)


class Estimate(NamedTuple):
    """A batch after selection."""

    rejection: Values  # (scan,): Rejection bits
    mu2: Values
    residual: Values  # the bounded sloping background, already taken out of mu2
    draws: Values  # (draw,): μ² of each resampled batch; NaN where it holds no scan
    spectrum: Values  # (scale,): weighted mean
    coadded: Values  # (scale,): the same after recentring each scan's peak
    skewness: Values
    kurtosis: Values
