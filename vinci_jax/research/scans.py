"""The scans of an observation, as a metric sees them."""

from vinci_jax.base.arguments import in_words
from vinci_jax.base.devices import start_jax
from vinci_jax.base.errors import InputError
from vinci_jax.config import Config
from vinci_jax.instrument.observation import Observation
from vinci_jax.reduction.kernels.stacking import view_scans
from vinci_jax.reduction.planning import plan_for
from vinci_jax.reduction.reduce import checked_settings
from vinci_jax.reduction.scan import Scan


def calibrated_scans(
    observation: Observation, config: Config | None = None, estimator: str = "paper"
) -> Scan:
    """The calibrated fringes, photometry and wavelet power of every on-source scan.

    The result is a ``metrics.Scan`` of JAX arrays. Each has a leading axis of the observation's
    scans, in the order of time and with no padding, so ``jax.vmap(metric)`` on it gives the column
    that ``reduce`` would store. No scan is left out: one with bad samples may hold NaN. The
    ``estimator`` decides where the packet is taken to be.
    """
    settings = checked_settings(config, estimator)
    if not isinstance(observation, Observation):
        raise InputError(
            f"observation is {in_words(observation)}; give one Observation, from "
            "read_observations or open_packed"
        )
    start_jax()
    return view_scans(observation, plan_for(observation, settings), estimator)
