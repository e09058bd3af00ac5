"""The scenes of a simulated night: which stars, when, and the state of the instrument."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, get_args

import numpy as np
from astropy.table import Table
from jaxtyping import Bool, Float

from vinci_jax.base.dates import SECONDS_PER_DAY
from vinci_jax.base.errors import InputError
from vinci_jax.instrument.geometry import (
    LONGITUDE_DEG,
    altitude_deg,
    delay_m,
    night_of,
    projected_uv_m,
)
from vinci_jax.instrument.passband import EDGES_UM
from vinci_jax.simulate.light import seeded
from vinci_jax.simulate.scene import ALPHA_CEN_A, THETA_CEN, LinePhases, Scene, batch_spacing_s
from vinci_jax.simulate.star import disk_spectrum

LIST_NAME = "calibrators.ecsv"
_CREDIT = "Positions and diameters from Borde et al. (2002), A&A 393, 183"

# Frequency in Hz and largest amplitude in ADU.
_MAINS = ((50.0, 1.0), (150.0, 0.5), (300.0, 0.3))
_UNIT_TELESCOPE_GAIN = 3

_FIRST_NOON_MJD = 52469.5 - LONGITUDE_DEG / 360
_MINUTE = 60 / SECONDS_PER_DAY
_LOWEST_ALTITUDE_DEG = 25
# In H, θ Cen's first null enters the band at 66 m, where it could calibrate nothing.
_STATIONS = {"K": (("E0", "G1"), ("E0", "G0"), ("B3", "D1")), "H": (("E0", "G0"), ("B3", "D1"))}
# In H, the calibrators' first null comes as close to the band at 140 m.
_PAIRS = (("E0", "G0"), ("B3", "D1"), ("E0", "G1"), ("U1", "U3"))
REALISTIC_STATIONS = {"K": (*_PAIRS, ("B3", "M0")), "H": _PAIRS}
_USEFUL_V2 = 0.02
# Branches of the seed. Those of the nights' schedules have one number, so these are apart.
_FLAWS, _CALIBRATORS, _SHAPES = 0, 1, 2


class Listed(NamedTuple):
    """A catalogue's entry: J2000 degrees, and uniform disks in mas."""

    name: str
    ra: float
    dec: float
    ud_k: float
    ud_h: float
    error: float
    """The same in both bands."""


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


def with_flaws(night: list[Scene], rng: np.random.Generator) -> list[Scene]:
    """One state of the instrument for the whole night, and each observation's own delay."""
    state = _instrument(night[0], rng)
    if state["speckle_ms"]:
        night = [replace(scene, flux=_UNIT_TELESCOPE_GAIN * scene.flux) for scene in night]
    return [replace(scene, delay_m=_delay_m(scene), **state) for scene in night]


def _instrument(scene: Scene, rng: np.random.Generator) -> dict[str, Any]:
    phases = get_args(LinePhases)
    state: dict[str, Any] = {
        "band_rounding": rng.uniform(0.2, 0.6),
        "echo": (rng.uniform(0, 0.1), rng.uniform(30, 80)),
        "vibrations": tuple((rng.uniform(0.03, 0.1), rng.uniform(20, 100)) for _ in range(2)),
        "noise_correlation": rng.uniform(-0.3, 0.3),
        "coloured_photon_noise": rng.random() < 0.5,
        "noise_lines": tuple((rng.uniform(0, most), frequency) for frequency, most in _MAINS),
        "line_phases": phases[rng.integers(len(phases))],
        "speckle_ms": 0.0,
    }
    # Only a Unit Telescope is much wider than the atmosphere's coherent patch.
    if scene.stations[0].startswith("U"):
        state["speckle_ms"] = rng.uniform(5, 30)
        state["speckle_steady"] = rng.uniform(0, 0.7)
        state["speckle_rough"] = rng.random() < 0.5
    return state


def _delay_m(scene: Scene) -> float:
    return float(delay_m(scene.baseline_enu_m, scene.ra_deg, scene.dec_deg, scene.scan_mjd.mean()))


class ScanShape(NamedTuple):
    """These fields of a ``Scene``."""

    n_scans: int = THETA_CEN.n_scans
    n_calibration_scans: int = THETA_CEN.n_calibration_scans
    n_samples: int = THETA_CEN.n_samples
    opd_step_um: float = THETA_CEN.opd_step_um


class Ranges(NamedTuple):
    """The least and the most of each choice."""

    n_scans: tuple[int, int] = (100, 1000)
    n_calibration_scans: tuple[int, int] = (30, 200)
    n_samples: tuple[int, int] = (300, 1024)
    samples_a_fringe: tuple[float, float] = (4, 6)


def opd_step_um(band: str, samples_a_fringe: float) -> float:
    """The fringe is that of the band's central wavenumber."""
    short_um, long_um = EDGES_UM[band]
    return 2 / (1 / short_um + 1 / long_um) / samples_a_fringe


def draw_shapes(ranges: Ranges, band: str, count: int, rng: np.random.Generator) -> list[ScanShape]:
    """A night has one sampling, because only observations of one setup calibrate each other."""
    step_um = opd_step_um(band, rng.uniform(*ranges.samples_a_fringe))
    counts = (ranges.n_scans, ranges.n_calibration_scans, ranges.n_samples)
    columns = (rng.integers(*each, count, endpoint=True).tolist() for each in counts)
    return [
        ScanShape(n_scans, min(n_calibration, n_scans), n_samples, step_um)
        for n_scans, n_calibration, n_samples in zip(*columns, strict=True)
    ]


def _science(target: str, ra_deg: float, dec_deg: float, diameter_mas: float, flux: float) -> Scene:
    return replace(
        ALPHA_CEN_A,
        target=target,
        ra_deg=ra_deg,
        dec_deg=dec_deg,
        diameter_mas=diameter_mas,
        flux=flux,
    )


# The diameters are VINCI's published uniform disks. The fluxes are chosen, not measured.
ALPHA_CEN_B = _science("HD128621", 219.8961, -60.8375, 5.856, 1.5)  # 2003A&A...404.1087K
SCIENCE_STARS = (
    ALPHA_CEN_A,  # 2003A&A...404.1087K
    ALPHA_CEN_B,
    _science("HD48915", 101.2872, -16.7161, 5.936, 3.0),  # Sirius A, 2003A&A...408..681K
    _science("HD61421", 114.8255, 5.2250, 5.376, 1.5),  # Procyon A, 2004A&A...413..251K
    _science("HD216956", 344.4127, -29.6222, 2.197, 0.7),  # Fomalhaut, 2004A&A...426..601D
    _science("HD102647", 177.2649, 14.5721, 1.429, 0.7),  # β Leo, 2004A&A...426..601D
)


def realistic_shapes(
    seed: int, index: int, n_observations: int, band: str, ranges: Ranges
) -> list[ScanShape]:
    """What the observer chose on the night ``index`` days after 2002-07-14."""
    return draw_shapes(ranges, band, n_observations, seeded(seed, index, _SHAPES))


def plan_night(
    seed: int,
    index: int,
    shapes: Sequence[ScanShape],
    *,
    band: str,
    realistic: bool = False,
    targets: Sequence[Scene] = SCIENCE_STARS,
    pairs: Sequence[tuple[str, str]] = (),
) -> list[tuple[Scene, int]]:
    """The scenes of the night ``index`` days after 2002-07-14, each with its seed.

    It has an observation for each of the ``shapes``. Its stations are one of the ``pairs``, which
    default to those that suit the band.
    """
    rng = seeded(seed, index)
    shaped = [replace(THETA_CEN, band=band, **shape._asdict()) for shape in shapes]
    duration_day = np.array([s.n_scans * s.scan_period_s for s in shaped]) / SECONDS_PER_DAY
    # The three calibration batches come first, and the template starts in the minute before them.
    lead_minutes = np.array(
        [3 * batch_spacing_s(s.n_calibration_scans, s.scan_period_s) // 60 + 1 for s in shaped]
    )
    calibrators = (
        calibrator_scenes(band, seeded(seed, 0, _CALIBRATORS)) if realistic else [THETA_CEN]
    )
    pairs = pairs or (REALISTIC_STATIONS if realistic else _STATIONS)[band]
    stations = pairs[int(rng.integers(len(pairs)))]
    times = _start_times(index, lead_minutes * _MINUTE, duration_day, calibrators, targets, rng)
    scenes, seeds = [], []
    for slot, mjd in enumerate(times.tolist()):
        listed = targets if slot % 2 else calibrators
        stars = [star for star in listed if _is_up(star, mjd, duration_day[slot])]
        if realistic:
            stars = _with_fringes(
                [replace(s, mjd=mjd, stations=stations, band=band) for s in stars]
            )
        star = stars[rng.integers(len(stars))]
        kappa_1a, kappa_1b, kappa_2a, kappa_2b, t2 = _drift(seed, mjd) * (*star.kappa, star.t2)
        scene = replace(
            star,
            mjd=mjd,
            stations=stations,
            band=band,
            t2=float(t2),
            kappa=(float(kappa_1a), float(kappa_1b), float(kappa_2a), float(kappa_2b)),
            **shapes[slot]._asdict(),
        )
        scenes.append(scene)
        seeds.append(int(rng.integers(2**63)))
    if realistic:
        scenes = with_flaws(scenes, seeded(seed, index, _FLAWS))
    return list(zip(scenes, seeds, strict=True))


def _start_times(
    index: int,
    lead_day: Float[np.ndarray, " obs"],
    duration_day: Float[np.ndarray, " obs"],
    calibrators: Sequence[Scene],
    targets: Sequence[Scene],
    rng: np.random.Generator,
) -> Float[np.ndarray, " obs"]:
    """On-source starts, in the dark where the stars allow it, closed up if time is short."""
    noon_mjd, n_observations = _FIRST_NOON_MJD + index, len(duration_day)
    shortest = np.maximum(15 * _MINUTE, duration_day[:-1] + lead_day[1:])
    gaps = shortest + rng.uniform(0, 10 * _MINUTE, n_observations - 1)
    for steps in (gaps, shortest):
        first = noon_mjd + (np.arange(5, 1440, 4) + rng.random()) * _MINUTE
        times = first[:, None] + np.concatenate([[0], np.cumsum(steps)])
        possible = (
            _observable(calibrators, times[:, ::2], duration_day[::2])
            & _observable(targets, times[:, 1::2], duration_day[1::2])
            & (first - lead_day[0] > noon_mjd)
            & (times[:, -1] + duration_day[-1] < noon_mjd + 1)
        )
        dark = possible & (np.abs(times - noon_mjd - 0.5) < 5 / 24).all(axis=1)
        if possible.any():
            return rng.choice(times[dark if dark.any() else possible])
    cause = "θ Cen is not up long enough" if len(calibrators) == 1 else "there is not enough time"
    raise InputError(
        f"night of {night_of(noon_mjd + 0.5)}: {cause} for {n_observations} "
        "observations; ask for fewer observations or fewer scans"
    )


def _observable(
    stars: Sequence[Scene],
    times: Float[np.ndarray, "start obs"],
    duration_day: Float[np.ndarray, " obs"],
) -> Bool[np.ndarray, " start"]:
    """Whether one of the stars is up at each of a schedule's times."""
    return np.any([_is_up(star, times, duration_day) for star in stars], axis=0).all(axis=1)


def _is_up(star: Scene, mjd: np.ndarray | float, duration_day: np.ndarray) -> np.ndarray:
    ends = np.array([mjd, mjd + duration_day])
    return altitude_deg(star.ra_deg, star.dec_deg, ends).min(axis=0) > _LOWEST_ALTITUDE_DEG


def _with_fringes(scenes: list[Scene]) -> list[Scene]:
    """Those that are well clear of a null, or else the one with the highest V²."""
    v2 = [_v2(scene) for scene in scenes]
    least = min(_USEFUL_V2, max(v2))
    return [scene for scene, each in zip(scenes, v2, strict=True) if each >= least]


def _v2(scene: Scene) -> float:
    uv_m = projected_uv_m(scene.baseline_enu_m, scene.ra_deg, scene.dec_deg, scene.mjd)
    return disk_spectrum(scene.diameter_mas, float(np.hypot(*uv_m)), scene.band).v2


def _drift(seed: int, mjd: float) -> Float[np.ndarray, " 5"]:
    """Factors on the four κ and on T²: 10% over 400 days, and 1% over 17 hours."""
    slow, fast = seeded(seed).uniform(0, 2 * math.pi, (2, 5))
    turns = 2 * math.pi * (mjd - _FIRST_NOON_MJD)
    return (1 + 0.1 * np.sin(turns / 400 + slow)) * (1 + 0.01 * np.sin(turns * 24 / 17 + fast))
