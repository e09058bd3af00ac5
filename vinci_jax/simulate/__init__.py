"""Simulated observations with known truth. Shares no arithmetic with the reduction."""

from typing import TYPE_CHECKING

from vinci_jax.base.lazy import on_first_use

if TYPE_CHECKING:
    from vinci_jax.simulate.light import simulate_observation
    from vinci_jax.simulate.nights import simulate_nights
    from vinci_jax.simulate.scene import ALPHA_CEN_A, THETA_CEN, Scene

__all__ = ["ALPHA_CEN_A", "THETA_CEN", "Scene", "simulate_nights", "simulate_observation"]

__getattr__, __dir__ = on_first_use(
    __name__,
    {
        "ALPHA_CEN_A": "simulate.scene",
        "THETA_CEN": "simulate.scene",
        "Scene": "simulate.scene",
        "simulate_nights": "simulate.nights",
        "simulate_observation": "simulate.light",
    },
)
