"""How finely a scan samples the fringes, and which samplings can be reduced."""

from vinci_jax.base.errors import InputError
from vinci_jax.config import Config
from vinci_jax.instrument.passband import nominal_passband

CM_PER_UM = 1e-4
MIN_SAMPLES_PER_FRINGE = 2.8
MAX_SAMPLES_PER_FRINGE = 64.0
MIN_SAMPLES = 64


def checked_sampling(band: str, opd_step_um: float, n_samples: int, config: Config) -> float:
    """Return the samples in a fringe. Raise ``InputError`` if such scans cannot be reduced."""
    centre = nominal_passband(band, config.passband).centre_per_cm
    per_fringe = 1 / (centre * opd_step_um * CM_PER_UM)
    if not MIN_SAMPLES_PER_FRINGE <= per_fringe <= MAX_SAMPLES_PER_FRINGE:
        raise InputError(
            f"an OPD step of {opd_step_um:.4g} µm gives {per_fringe:.3g} samples a fringe in "
            f"{band}, and {MIN_SAMPLES_PER_FRINGE} to {MAX_SAMPLES_PER_FRINGE:g} are needed; "
            "check the step, its unit and the band"
        )
    if n_samples < MIN_SAMPLES:
        raise InputError(
            f"scans of {n_samples} samples are too short (the least is {MIN_SAMPLES}); "
            "check the scan length"
        )
    return per_fringe
