"""A star's own passband, which sets the scale of its μ² and the band average of its models."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from vinci_jax.base.errors import InputError
from vinci_jax.base.names import identity
from vinci_jax.config import Config
from vinci_jax.config.passband import PassbandSettings, cell_means
from vinci_jax.config.stars import StarSettings
from vinci_jax.instrument.disk import disk_v2_and_slope
from vinci_jax.instrument.passband import Passband, nominal_passband, passband
from vinci_jax.schema.columns import Row

_LEAST_COVERED = 0.98
"""Share of a band's light that must lie within a spectrum's range."""
_WIDEST_OPD_CM = 0.007
"""Finer detail of a spectrum makes fringes further from the packet than either estimator sums."""
_USUAL_SAMPLES, _USUAL_SAMPLES_PER_FRINGE = 512, 5
"""For a table of μ², which does not describe its scans."""


def stars_named(keys: Collection[str], config: Config) -> list[StarSettings]:
    """The tables of the settings that name a star with these identities."""
    return [star for star in config.stars if identity(star.name) in keys]


def spectrum_cells(row: Row, keys: Collection[str], config: Config) -> Row:
    """What a row records of its star's spectrum: nothing, unless one is given for its band."""
    stars = stars_named(keys, config)
    stars = [star for star in stars if star_passband(row["band"], config.passband, star)]
    if not stars:
        return Row()
    cells = Row(star_spectrum=stars[0].name)
    band = passband_of(row | cells, config)
    if row.get("estimator") == "paper":
        scale = _paper_scale(row, stars[0], config)
    else:
        scale = passband(row["band"], config.passband).width_per_cm / band.width_per_cm
    return cells | Row(spectrum_scale=scale)


def passband_of(row: Row, config: Config) -> Passband:
    """The passband that a calibrated row was calibrated with."""
    if not (name := row.get("star_spectrum")):
        return passband(row["band"], config.passband)
    for star in config.stars:
        if star.name == name and (band := star_passband(row["band"], config.passband, star)):
            return band
    raise InputError(
        f"{row.get('file')}: was calibrated with a spectrum of {name}, which these settings lack; "
        "use its result folder, or calibrate it again"
    )


@lru_cache(maxsize=1024)
def star_passband(band: str, settings: PassbandSettings, star: StarSettings) -> Passband | None:
    """The band with this star's photons for the default ones; ``None`` if they do not cover it."""
    usual = passband(band, settings)
    weight = nominal_passband(band, replace(settings, temperature_k=star.temperature_k)).weight
    if star.spectrum:
        wavelength_um, flux = np.array(star.spectrum[::-1]).T
        known, nodes = 1e4 / wavelength_um, usual.wavenumber_per_cm
        if usual.weight[(nodes >= known[0]) & (nodes <= known[-1])].sum() < _LEAST_COVERED:
            return None
        weight = weight * _as_scanned(known, flux * wavelength_um**3, nodes)
    return usual._replace(weight=weight / weight.sum()) if weight.any() else None


def _as_scanned(known: np.ndarray, photons: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """Photons per unit of wavenumber at the nodes, at the resolution of a scan."""
    step, count = nodes[1] - nodes[0], len(nodes)
    means = cell_means(known, photons, nodes[0] + step * (np.arange(count + 1) - 0.5))
    # Polynomials keep a band's steep edge, which a smoothing kernel would fill in.
    degree = min(count - 1, round(np.pi * count * step * _WIDEST_OPD_CM))
    basis, _ = np.linalg.qr(np.polynomial.legendre.legvander(np.linspace(-1, 1, count), degree))
    return np.maximum(basis @ (means @ basis), 0)


def _paper_scale(row: Row, star: StarSettings, config: Config) -> float:
    """Its window holds another share of this star's packet, besides the packet's other energy."""
    usual_um = 1e4 / nominal_passband(row["band"], config.passband).centre_per_cm
    step_um = row.get("opd_step_um") or usual_um / _USUAL_SAMPLES_PER_FRINGE
    return _window_ratio(row["band"], step_um, row.get("n_samples") or _USUAL_SAMPLES, star, config)


@lru_cache(maxsize=1024)
def _window_ratio(
    band: str, step_um: float, n_samples: int, star: StarSettings, config: Config
) -> float:
    from vinci_jax.reduction.grid import make_grid
    from vinci_jax.reduction.planning import packet_power
    from vinci_jax.reduction.reference.power import remove_white

    grid = make_grid(band, step_um, n_samples, None, config)
    usual = nominal_passband(band, config.passband)
    own = usual._replace(weight=(star_passband(band, config.passband, star) or usual).weight)
    first, second = (remove_white(packet_power(each, grid), grid)[0][0] for each in (own, usual))
    return float(first @ grid.inside / (second @ grid.inside))


class RowBands(NamedTuple):
    """The passbands of some rows of one band."""

    usual: Passband
    own: list[tuple[np.ndarray, Passband]]
    """For each star that has a spectrum, the indices of its rows and its passband."""

    @classmethod
    def of(cls, bands: Sequence[Passband], usual: Passband) -> "RowBands":
        """From each row's passband."""
        places = defaultdict(list)
        for at, band in enumerate(bands):
            if band is not usual:
                places[id(band)].append(at)
        return cls(usual, [(np.array(at), bands[at[0]]) for at in places.values()])

    def disk_v2_and_slope(self, diameter_mas: np.ndarray, baseline_m: np.ndarray) -> np.ndarray:
        """For a diameter and a baseline of each row."""
        values = disk_v2_and_slope(diameter_mas, baseline_m, self.usual)
        for at, band in self.own:
            values[:, at] = disk_v2_and_slope(diameter_mas[at], baseline_m[at], band)
        return values
