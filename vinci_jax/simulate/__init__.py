"""Simulated observations with known truth. Shares no arithmetic with the reduction."""

from vinci_jax.simulate.light import simulate_observation
from vinci_jax.simulate.scene import ALPHA_CEN_A, THETA_CEN, Scene

__all__ = ["ALPHA_CEN_A", "THETA_CEN", "Scene", "simulate_observation"]
