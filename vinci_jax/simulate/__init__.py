"""Simulated observations with known truth. Shares no arithmetic with the reduction."""

from typing import TYPE_CHECKING

from vinci_jax.base.lazy import on_first_use

if TYPE_CHECKING:
    from vinci_jax.simulate.light import simulate_observation as simulate_observation
    from vinci_jax.simulate.nights import simulate_nights as simulate_nights
    from vinci_jax.simulate.scene import ALPHA_CEN_A as ALPHA_CEN_A
    from vinci_jax.simulate.scene import THETA_CEN as THETA_CEN
    from vinci_jax.simulate.scene import Scene as Scene

__getattr__, __dir__, __all__ = on_first_use(__name__, __file__)
