"""What the user knows of single stars."""

from dataclasses import dataclass

from vinci_jax.base.errors import InputError
from vinci_jax.base.names import identity
from vinci_jax.config.fields import Section, setting
from vinci_jax.config.passband import Curve, checked_curve


@dataclass(frozen=True, kw_only=True)
class StarSettings(Section):
    """A [star's spectrum](../method/calibration.md#a-stars-own-spectrum), as `[stars."NAME"]`."""

    name: str = setting("", "Any of the star's names. It is taken from the table's title.")
    temperature_k: float = setting(
        0.0, "The star is a black body this hot, whatever `[passband]` says. 0: not given.", 0, 1e6
    )
    spectrum: Curve = setting(
        (), "In its place: the path of a table, or pairs of wavelength (µm) and F_λ."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if not identity(self.name):
            raise InputError('the star has no name; write [stars."NAME"]')
        if 0 < self.temperature_k < 300:
            raise InputError(f"temperature_k is {self.temperature_k}; give kelvins, or 0")
        object.__setattr__(self, "spectrum", checked_curve("spectrum", self.spectrum, "flux"))
        if self.temperature_k and self.spectrum:
            raise InputError("temperature_k and spectrum are both given; remove one")

    def __hash__(self) -> int:
        # Caches look a star up for each of its rows, and a spectrum has hundreds of points.
        return hash((self.name, self.temperature_k))
