"""Settings of the optimal estimator."""

from dataclasses import dataclass

from vinci_jax.config.fields import Section, setting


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
