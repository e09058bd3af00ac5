"""The air in which the delay lines make up a delay that arose in vacuum."""

AIR_DISPERSION_UM2 = 1.15e-6
"""n − 1 = constant + this × σ², with σ in µm⁻¹: dry air at Paranal, in H and K.

A path w of air so adds the phase 2π w × this × σ³ to the fringes, with w in µm.
"""
