"""Settings of the stages that turn scans into μ². Lengths are in fringes, so they suit any band."""

from dataclasses import dataclass

from vinci_jax.base.errors import InputError
from vinci_jax.config.fields import Section, setting


@dataclass(frozen=True, kw_only=True)
class LocalisationSettings(Section):
    """Finding the fringe packet and trimming the scan around it."""

    search_span: float = setting(
        0.17,
        "The wavelets that search for the packet reach this far each side of the band centre, in "
        "ln σ, where σ is the wavenumber.",
        0,
        0.5,
    )
    search_scales: int = setting(3, "Number of wavelets that search for the packet.", 1, 64)
    smoothing_fringes: float = setting(
        10.0, "Full length of the Hann window that smooths their power along the scan.", 0, 40
    )
    trim_fringes: float = setting(
        50.0, "Length of the scan that is kept around the packet.", 16, 200
    )


@dataclass(frozen=True, kw_only=True)
class PhotometrySettings(Section):
    """Photometric calibration and normalisation."""

    wiener_limit: float = setting(
        0.6,
        "The Wiener filters pass nothing above this fraction of the fringe frequency, and the "
        "noise is measured there.",
        0.05,
        0.8,
    )
    fallback_snr: float = setting(
        5.0,
        "A scan whose filtered √(PA·PB) dips under this many times the readout noise is "
        "normalised by its mean over the packet.",
        0,
    )
    apodisation_fringes: float = setting(
        6.0, "Length of the cosine taper at each end of the trimmed scan.", 1, 40
    )


@dataclass(frozen=True, kw_only=True)
class WaveletSettings(Section):
    """The wavelet transform: a bank of Morlet filters, each of which is called a scale."""

    morlet_frequency: float = setting(
        6.0,
        "2πν₀ of the Morlet wavelet. A higher value resolves wavenumber better, and OPD worse.",
        5,
        20,
    )
    scales: int = setting(32, "Number of scales, evenly spaced in ln σ.", 16, 256)
    lowest: float = setting(
        0.3, "Wavenumber of the first scale, as a ratio to the band centre.", 0.1, 0.6
    )
    highest: float = setting(
        2.6,
        "Wavenumber of the last scale, as a ratio to the band centre. It never passes 95% of the "
        "Nyquist limit.",
        1.5,
        10,
    )
    steps_per_fringe: float = setting(
        1.25,
        "How many times a fringe the wavelet power is evaluated. 100 means at every sample.",
        0.8,
        100,
    )


@dataclass(frozen=True, kw_only=True)
class PowerSettings(Section):
    """The region, along the scan and in wavenumber, over which the fringe power is summed."""

    window_fringes: float = setting(
        20.0, "Length around the packet over which the power is summed.", 6, 120
    )
    lower: float = setting(
        0.44,
        "Lowest wavenumber summed, as a ratio to the band centre, at the reference baseline.",
        0.2,
        0.9,
    )
    upper: float = setting(
        1.75,
        "Highest wavenumber summed, as a ratio to the band centre, at the reference baseline.",
        1.1,
        4,
    )
    reference_baseline_m: float = setting(
        66.0,
        "Ground baseline at which `lower` and `upper` hold as given. It also stands in for a "
        "baseline that is unknown.",
        1,
        1000,
    )
    baseline_exponent: float = setting(
        0.15,
        "The logarithms of `lower` and `upper` grow as the ground baseline to this power.",
        0,
        1,
    )


@dataclass(frozen=True, kw_only=True)
class SelectionSettings(Section):
    """Which scans enter the mean, and the background correction made on those."""

    min_photometry_snr: float = setting(
        1.0,
        "Reject a scan whose weaker beam averages less than this over the packet, in units of its "
        "readout noise.",
        0,
    )
    max_jump_um: float = setting(
        20.0, "Reject a scan whose packet moved further than this since the last scan.", 0
    )
    edge_fringes: float = setting(
        12.0, "Reject a scan whose packet is nearer than this to an end.", 0
    )
    piston: bool = setting(
        True,
        "Apply the three tests of shape below, which reject packets that piston has distorted.",
    )
    packet_width: float = setting(
        0.5, "Largest relative departure of the packet's length from the reference packet's.", 0
    )
    peak_position: float = setting(
        0.3, "Largest relative departure of the peak's wavenumber from the reference packet's.", 0
    )
    peak_width: float = setting(
        0.4,
        "Largest relative departure of the peak's width in wavenumber from the reference packet's.",
        0,
    )
    clip_sigma: float = setting(
        3.0, "Reject a scan whose μ² is more than this many σ from the median. `inf`: never.", 1
    )
    gross_sigma: float = setting(
        10.0,
        "The σ of `clip_sigma` is the standard deviation of the scans within this many robust σ "
        "of the median.",
        3,
    )
    max_residual: float = setting(
        0.1,
        "The correction for a sloping background is at most this fraction of the white background.",
        0,
        10,
    )
    model: str = setting("", "A file written by `train`, whose weighting is applied.")


@dataclass(frozen=True, kw_only=True)
class BootstrapSettings(Section):
    """The resampling of scans that gives the error of μ²."""

    draws: int = setting(5000, "Number of resampled batches.", 100, 100_000)
    seed: int = setting(0, "Seed of the resampling.", 0, 2**32 - 1)


@dataclass(frozen=True, kw_only=True)
class QualitySettings(Section):
    """The limits past which μ² is flagged in `status`, or is not given."""

    min_scans: int = setting(10, "With fewer scans kept, there is no μ².", 2)
    few_scans: int = setting(30, "With fewer scans kept, the error bar is flagged as rough.", 0)
    detection_snr: float = setting(
        9.5,
        "If `peak_snr`, the median height of the fringe peak over the noise, is lower, there is "
        "no μ² (`no_fringes`).",
        0,
    )
    faint_snr: float = setting(
        16.0, "If `peak_snr` is lower, μ² may be biased high, and is flagged `faint_fringes`.", 0
    )
    max_frequency_offset: float = setting(
        0.15,
        "If the median peak is further from the band centre, as a fraction, there is no μ².",
        0,
    )
    max_noise_colour: float = setting(
        0.1,
        "Flag `coloured_noise` when the dark's spectrum departs from white by more than this "
        "fraction.",
        0,
    )
    colour_sigma: float = setting(
        5.0, "`coloured_noise` is not flagged for a departure under this many σ.", 0
    )
    max_kappa_error: float = setting(
        0.02, "Flag `poor_kappa` when κ brings a larger relative error to μ².", 0
    )
    min_kappa_snr: float = setting(
        5.0, "If an element of κ is under this many times its error, there is no μ².", 0
    )
    flux_mismatch: float = setting(
        0.03,
        "Flag `flux_mismatch` when κ and the photometry mispredict an output's mean on-source "
        "flux by more than this fraction.",
        0,
    )
    max_flux_mismatch: float = setting(
        0.2, "If they mispredict it by more than this fraction, there is no μ² (`wrong_flux`).", 0
    )
    max_flux_variation: float = setting(
        0.2,
        "Flag `deep_fades` when the flux varies across a packet by more than this relative rms.",
        0,
    )
    max_dark_drift: float = setting(
        0.004,
        "Flag `dark_drift` when the dark level moves between the off-source file and a "
        "single-beam file by more than this share of that beam's on-source flux.",
        0,
    )
    frequency_offset: float = setting(
        0.05,
        "Flag `frequency_offset` when the mean peak is further than this fraction from the band "
        "centre.",
        0,
    )
    flux_dependence: float = setting(
        0.05,
        "Flag `flux_dependent` when the brighter and the fainter half of the scans differ in μ² "
        "by more than this fraction.",
        0,
    )
    trend_sigma: float = setting(
        4.0,
        "`frequency_offset` and `flux_dependent` are not flagged for a difference under this many "
        "σ.",
        0,
    )
    max_bad_share: float = setting(
        0.1,
        "Flag `many_bad_samples` when a larger share of the scans holds saturated or missing "
        "samples.",
        0,
        1,
    )
    extended_sigma: float = setting(
        2.0,
        "Flag `power_outside_limits` or `steep_background` when the effect would change μ² by "
        "more than this many times its error.",
        0,
    )
    extended_fraction: float = setting(
        0.01, "For those two flags, the change must also be more than this fraction of μ².", 0
    )
    skewness_sigma: float = setting(
        1.645,
        "Flag `skewed` when the skewness of the N kept scans' μ² is larger in size than this many "
        "times √(6/N).",
        0,
    )
    max_kurtosis: float = setting(
        0.5,
        "Flag `kurtosis` when their excess kurtosis is larger in size than this. The limit is for "
        "500 scans, and scales as 1/√N.",
        0,
    )


def check_lengths(
    localisation: LocalisationSettings, photometry: PhotometrySettings, power: PowerSettings
) -> None:
    """Refuse a window that reaches into the tapered ends of the trimmed scan."""
    needed = power.window_fringes + 2 * photometry.apodisation_fringes
    if localisation.trim_fringes < needed:
        raise InputError(
            f"localisation.trim_fringes is {localisation.trim_fringes:g}, shorter than the power "
            f"window and its two tapers; raise it to {needed:g} or more"
        )


@dataclass(frozen=True, kw_only=True)
class OptimalSettings(Section):
    """These act only with `--estimator optimal`."""

    band_sigma: float = setting(
        3.8,
        "Half-width of the narrow band of frequencies that is summed, in rms widths of the "
        "batch's fringe peak.",
        2,
        10,
    )
    least_half_width: float = setting(
        0.2, "Least half-width of that band, as a ratio to the band centre.", 0.1, 0.5
    )
    most_half_width: float = setting(
        0.5, "Largest half-width of that band, as a ratio to the band centre.", 0.2, 0.7
    )
    flux_floor: float = setting(
        0.02,
        "PA·PB is raised by this share of its mean before it divides the scan.",
        0.001,
        10,
    )
    clip_sigma: float = setting(6.0, "Takes the place of `selection.clip_sigma`.", 1)
    shape_cuts: bool = setting(
        False, "Also apply the cuts on jumps and shape of `[selection]`, which bias faint fringes."
    )
    detection_sigma: float = setting(
        5.0, "A μ² under this many times its error is not given (`no_fringes`).", 0
    )
    faint_snr: float = setting(7.5, "Takes the place of `quality.faint_snr`.", 0)
    max_flux_variation: float = setting(0.8, "Takes the place of `quality.max_flux_variation`.", 0)
