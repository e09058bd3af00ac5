"""The scenes of a simulated night: which stars, when, and the state of the instrument."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from jaxtyping import Bool, Float

from vinci_jax.base.dates import SECONDS_PER_DAY
from vinci_jax.base.errors import InputError
from vinci_jax.instrument.geometry import LONGITUDE_DEG, altitude_deg, night_of, projected_uv_m
from vinci_jax.simulate.calibrators import calibrator_scenes
from vinci_jax.simulate.light import seeded
from vinci_jax.simulate.realism import with_flaws
from vinci_jax.simulate.scene import ALPHA_CEN_A, THETA_CEN, Scene, batch_spacing_s
from vinci_jax.simulate.shapes import Ranges, ScanShape, draw_shapes
from vinci_jax.simulate.star import disk_spectrum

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
