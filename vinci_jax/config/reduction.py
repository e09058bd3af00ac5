"""Settings of the stages that turn scans into μ². Lengths are in fringes, so they suit any band."""

from dataclasses import dataclass

from vinci_jax.base.errors import InputError
from vinci_jax.config.fields import Section, setting


@dataclass(frozen=True, kw_only=True)
class LocalisationSettings(Section):
    """Finding the fringe packet and trimming the scan around it."""

    search_span: float = setting(
        0.17,
        "The quick-look wavelets reach this far each side of the band centre, in ln σ.",
        0,
        0.5,
    )
    search_scales: int = setting(3, "Number of quick-look wavelets.", 1, 64)
    smoothing_fringes: float = setting(
        10.0, "Full length of the Hann window that smooths the quick-look power.", 0, 40
    )
    trim_fringes: float = setting(50.0, "Length kept around the packet.", 16, 200)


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
    apodisation_fringes: float = setting(6.0, "Length of the cosine taper at each end.", 1, 40)


@dataclass(frozen=True, kw_only=True)
class WaveletSettings(Section):
    """The Morlet filter bank."""

    morlet_frequency: float = setting(6.0, "2πν₀ of the Morlet wavelet.", 5, 20)
    scales: int = setting(32, "Number of scales, evenly spaced in ln σ.", 16, 256)
    lowest: float = setting(0.3, "Wavenumber of the first scale, over the band centre.", 0.1, 0.6)
    highest: float = setting(
        2.6, "The same for the last scale. It never passes 95% of the Nyquist limit.", 1.5, 10
    )
    steps_per_fringe: float = setting(
        1.25,
        "How often the wavelet power is evaluated along the scan. 100 means at every sample.",
        0.8,
        100,
    )


@dataclass(frozen=True, kw_only=True)
class PowerSettings(Section):
    """Integration of the fringe power."""

    window_fringes: float = setting(20.0, "Length over which the power is summed.", 6, 120)
    lower: float = setting(
        0.44, "Lower limit over the band centre, at the reference baseline.", 0.2, 0.9
    )
    upper: float = setting(1.75, "Upper limit, likewise.", 1.1, 4)
    reference_baseline_m: float = setting(
        66.0, "Ground baseline at which the limits hold as given; used when it is unknown.", 1, 1000
    )
    baseline_exponent: float = setting(
        0.15, "The limits' logarithms grow as the ground baseline to this power.", 0, 1
    )


@dataclass(frozen=True, kw_only=True)
class SelectionSettings(Section):
    """Which scans enter the mean, and the background correction made on those."""

    min_photometry_snr: float = setting(
        1.0, "Least mean of the weaker beam over the packet, in units of its readout noise.", 0
    )
    max_jump_um: float = setting(20.0, "Largest move of the packet since the last scan.", 0)
    edge_fringes: float = setting(12.0, "Least distance from the packet to a scan's end.", 0)
    piston: bool = setting(True, "Apply the three tests of shape below.")
    packet_width: float = setting(0.5, "Tolerance on the packet's width, as a fraction.", 0)
    peak_position: float = setting(0.3, "Tolerance on the peak's wavenumber, as a fraction.", 0)
    peak_width: float = setting(0.4, "Tolerance on the peak's width, as a fraction.", 0)
    clip_sigma: float = setting(3.0, "Reject μ² this many σ from the median. `inf`: never.", 1)
    gross_sigma: float = setting(
        10.0, "The clip's σ is the standard deviation of scans within this many robust σ.", 3
    )
    max_residual: float = setting(
        0.1, "The sloping residual may change the background by at most this fraction.", 0, 10
    )
    model: str = setting("", "A file written by `train`, whose weighting is applied.")


@dataclass(frozen=True, kw_only=True)
class BootstrapSettings(Section):
    """The weighted bootstrap."""

    draws: int = setting(5000, "Number of resampled batches.", 100, 100_000)
    seed: int = setting(0, "Seed of the resampling.", 0, 2**32 - 1)


@dataclass(frozen=True, kw_only=True)
class QualitySettings(Section):
    """Limits that raise a flag in `status`."""

    min_scans: int = setting(10, "With fewer scans kept, there is no μ².", 2)
    few_scans: int = setting(30, "With fewer scans kept, the error bar is flagged as rough.", 0)
    detection_snr: float = setting(
        9.5, "With a lower median peak-to-background ratio, there are no fringes and no μ².", 0
    )
    faint_snr: float = setting(16.0, "With a lower ratio, μ² is flagged as biased high.", 0)
    max_frequency_offset: float = setting(
        0.15,
        "If the median peak is further from the band centre, as a fraction, there is no μ².",
        0,
    )
    max_noise_colour: float = setting(
        0.1, "Largest departure of the dark spectrum from white, as a fraction.", 0
    )
    colour_sigma: float = setting(5.0, "A departure under this many σ is never flagged.", 0)
    max_kappa_error: float = setting(0.02, "Largest relative error that κ may bring to μ².", 0)
    min_kappa_snr: float = setting(
        5.0, "If an element of κ is under this many times its error, there is no μ².", 0
    )
    flux_mismatch: float = setting(
        0.03, "Flag when κ mispredicts an output's mean on-source flux by this fraction.", 0
    )
    max_flux_mismatch: float = setting(0.2, "Past this fraction, there is no μ².", 0)
    max_flux_variation: float = setting(
        0.2, "Flag when the flux varies across a packet by more than this relative rms.", 0
    )
    max_dark_drift: float = setting(
        0.004, "Flag when the dark level moves between files by this share of a beam's flux.", 0
    )
    frequency_offset: float = setting(
        0.05, "Flag when the mean peak is further from the band centre, as a fraction.", 0
    )
    flux_dependence: float = setting(
        0.05, "Flag when the brighter and the fainter scans differ in μ² by this fraction.", 0
    )
    trend_sigma: float = setting(4.0, "The last two are not flagged under this many σ.", 0)
    max_bad_share: float = setting(
        0.1, "Flag when a larger share of the scans holds saturated or missing samples.", 0, 1
    )
    extended_sigma: float = setting(
        2.0, "Flag when the extended limits change μ² by more than this many errors...", 0
    )
    extended_fraction: float = setting(0.01, "...and by more than this fraction.", 0)
    skewness_sigma: float = setting(1.645, "Limit on the skewness, in units of √(6/N).", 0)
    max_kurtosis: float = setting(
        0.5, "Limit on the excess kurtosis at 500 scans; it scales as 1/√N.", 0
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
