"""The calibrators of realistic nights, and the list of them that a reduction is given."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from astropy.table import Table

from vinci_jax.simulate.scene import THETA_CEN, Scene

LIST_NAME = "calibrators.ecsv"


class Listed(NamedTuple):
    """A catalogue's entry: J2000 degrees, and uniform disks in mas."""

    name: str
    ra: float
    dec: float
    ud_k: float
    ud_h: float
    error: float
    """The same in both bands."""


_CREDIT = "Positions and diameters from Borde et al. (2002), A&A 393, 183"
CATALOGUE = (
    Listed("HD9362", 22.812937, -49.0727, 2.18, 2.17, 0.023),
    Listed("HD22663", 54.273666, -40.274544, 1.9, 1.89, 0.022),
    Listed("HD47205", 99.17099, -19.255878, 2.38, 2.36, 0.026),
    Listed("HD76110", 133.20007, -38.724087, 2.45, 2.43, 0.028),
    Listed("HD95272", 164.9436, -18.298782, 2.22, 2.21, 0.026),
    Listed("HD128068", 219.0793, -46.245453, 2.02, 2.01, 0.021),
    Listed("HD139663", 235.0704, -23.818077, 2.0, 1.99, 0.021),
    Listed("HD178345", 287.50732, -39.340797, 2.36, 2.35, 0.025),
    Listed("HD219784", 349.706, -32.53203, 2.07, 2.06, 0.025),
)


def calibrator_scenes(band: str, rng: np.random.Generator) -> list[Scene]:
    """The stars as they truly are: each diameter is off the listed one by a draw of its error."""
    return [
        replace(
            THETA_CEN,
            target=star.name,
            ra_deg=star.ra,
            dec_deg=star.dec,
            diameter_mas=(star.ud_h if band == "H" else star.ud_k) + star.error * rng.normal(),
            flux=rng.uniform(0.7, 1.5),
        )
        for star in CATALOGUE
    ]


def write_list(path: Path) -> None:
    """The catalogue's values, in a form that ``--calibrators`` reads."""
    units = ("", "deg", "deg", "mas", "mas", "mas")
    Table(rows=CATALOGUE, names=Listed._fields, units=units, meta={"source": _CREDIT}).write(path)
