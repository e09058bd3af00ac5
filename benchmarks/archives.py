"""A table of μ² for many nights, drawn around known truth without simulating any scan."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from vinci_jax.config import Config
from vinci_jax.fitting.fit import DEFAULT_MODEL, FitOptions, fit_star
from vinci_jax.fitting.result import DiameterFit
from vinci_jax.fitting.selection import data_of, measured_stars, stars_of
from vinci_jax.instrument.geometry import LATITUDE_DEG, night_of, sidereal_time_deg
from vinci_jax.schema.columns import Row
from vinci_jax.simulate.star import response

DRIFTS = ("smooth", "steps", "walk")
LOSSES: dict[str, Callable[[dict[str, np.ndarray]], np.ndarray]] = {
    "linear": lambda seen: 0.012 * np.log(seen["flux_b"] / 100),
    "knee": lambda seen: 0.03 * np.maximum(np.log(seen["flux_a"] / 150), 0),
    "saturation": lambda seen: 0.05 * np.tanh(seen["flux_a"] / 200),
    "quadratic": lambda seen: 6 * seen["piston_rms"] ** 2,
    "delay": lambda seen: 0.05 * (seen["delay_m"] / 80) ** 2,
    "azimuth": lambda seen: 0.015 * np.sin(2 * seen["azimuth"] + 1) * np.sqrt(1 - seen["up"] ** 2),
    "airmass": lambda seen: 0.03 / np.maximum(seen["up"], 0.3),
}
"""Smooth losses of ln T², from the conditions of an observation."""
_RAD_PER_MAS = np.radians(1 / 3.6e6)
_BASELINES_M = (8, 16, 24, 66, 102, 140)
_NIGHT_HOURS = 9.0
_COMPANION = 0.04
_SLOW_RATIO = 0.9


@dataclass(frozen=True, kw_only=True)
class Survey:
    """What is observed, and what goes wrong. Calibrators and targets take turns."""

    nights: int = 800
    per_night: int = 24
    calibrators: int = 190
    targets: int = 200
    drift: str = "smooth"
    drift_rms: float = 0.025
    jitter: float = 0.006
    calibrator_err: float = 0.0
    """A relative error that the calibrators' μ² have besides the usual 0.4 to 1.2%."""
    spoilt: float = 0.01
    """Share of all rows that lose 5 to 40% of their μ²."""
    bad: float = 0.04
    """Share of the calibrators: binaries and wrongly listed stars in turn."""
    slow: float = 0.0
    """Share of the stars that are scanned at a lower frame rate, where T² is 10% lower."""
    losses: tuple[str, ...] | None = None
    """Names from `LOSSES`. Unless ``None``, the rows also have the conditions that they need."""
    flux_loss: float = 0.0
    """A further loss of ln T² for each e-fold of flux. It needs ``losses`` other than ``None``."""
    brighter: float = 1.0
    """How many times brighter a target is than a calibrator of its size."""


class SimulatedStar(NamedTuple):
    """A simulated star. A target has no listed diameter."""

    diameter_mas: float
    listed_mas: float | None
    listed_err_mas: float | None
    fault: str
    """``binary``, ``listed`` or empty."""


class Archive(NamedTuple):
    """The rows, and the truth."""

    rows: list[Row]
    stars: dict[str, SimulatedStar]
    v2: np.ndarray
    spoilt: np.ndarray


def simulate_archive(survey: Survey, seed: int) -> Archive:
    """Each night has one pair of stations, up to six calibrators and up to six targets."""
    rng = np.random.default_rng(seed)
    stars = _stars(survey, rng)
    names = list(stars)
    sizes = np.array([star.diameter_mas for star in stars.values()])
    binary = np.array([star.fault == "binary" for star in stars.values()])
    separation_mas = rng.uniform(5, 50, len(stars))
    slow = rng.random(len(stars)) < survey.slow
    popularity = rng.lognormal(0, 0.7, survey.calibrators)
    boost = np.where(np.arange(len(stars)) < survey.calibrators, 1, survey.brighter)
    sky, meter = (
        _Sky(sizes, boost, np.random.default_rng([seed, 1])),
        np.random.default_rng([seed, 2]),
    )
    count, rows, truth = survey.per_night, [], []
    spoilt = rng.random((survey.nights, count)) < survey.spoilt
    for night in range(survey.nights):
        hours = (np.arange(count) + rng.uniform(0, 0.8, count)) * _NIGHT_HOURS / count
        known = rng.choice(survey.calibrators, 6, p=popularity / popularity.sum())
        unknown = survey.calibrators + rng.choice(survey.targets, 6)
        star = np.where(np.arange(count) % 2, rng.choice(unknown, count), rng.choice(known, count))
        mjd = 52000 + night + hours / 24
        if survey.losses is not None:
            star = sky.schedule(mjd, popularity)
        baseline_m = rng.choice(_BASELINES_M) * rng.uniform(0.7, 1, count)
        along_mas = separation_mas[star] * np.cos(rng.uniform(0, np.pi, count))
        v2 = _v2(sizes[star], baseline_m, _COMPANION * binary[star], along_mas)
        wander = survey.drift_rms * _drift(survey.drift, hours, rng)
        t2 = rng.uniform(0.35, 0.65) * np.exp(wander + rng.normal(0, survey.jitter, count))
        t2 *= np.where(slow[star], _SLOW_RATIO * np.exp(rng.normal(0, 0.01)), 1)
        seen = {} if survey.losses is None else sky.conditions(star, mjd, baseline_m)
        t2 *= np.exp(-sum(LOSSES[name](seen) for name in survey.losses or ()))
        if seen:
            t2 *= (seen["flux_a"] * seen["flux_b"] / 100**2) ** (-survey.flux_loss / 2)
            seen["piston_rms"] = _measured_piston(seen["piston_rms"], v2, meter)
        error = t2 * np.hypot(v2 * rng.uniform(0.004, 0.012, count), 2e-4)
        error = np.hypot(error, t2 * v2 * survey.calibrator_err * (star < survey.calibrators))
        mu2 = rng.normal(t2 * v2, error) * (1 - spoilt[night] * rng.uniform(0.05, 0.4, count))
        truth.append(v2)
        for at in range(count):
            setup = "K 0.44um " + ("1.5ms" if slow[star[at]] else "0.67ms")
            cells = {
                "file": f"n{night}-{at}",
                "night": night_of(mjd[0]),
                "target": names[star[at]],
                "band": "K",
                "setup": setup,
                "setup_any_rate": "K 0.44um",
                "setup_any_stations": setup,
                "status": "ok",
                "simulated": True,
            }
            values = {"mjd": mjd, "baseline_m": baseline_m, "mu2": mu2, "mu2_err": error}
            values |= {key: each for key, each in seen.items() if key not in ("azimuth", "up")}
            rows.append(cells | {key: float(each[at]) for key, each in values.items()})
    return Archive(rows, stars, np.concatenate(truth), spoilt.ravel())


def _measured_piston(piston: np.ndarray, v2: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return ``piston_rms`` as the reduction finds it: lower and noisier as the fringes fade."""
    share = rng.normal(v2 / (v2 + 0.005), 0.06 + 0.005 / (v2 + 0.002))
    return piston * np.sqrt(np.maximum(share, 0))


class _Sky:
    """The conditions of the observations. Large stars are bright."""

    def __init__(
        self, diameters_mas: np.ndarray, boost: np.ndarray, rng: np.random.Generator
    ) -> None:
        self._flux = 15 * boost * diameters_mas**2 * rng.lognormal(0, 0.4, len(diameters_mas))
        self._dec_deg = rng.uniform(-65, 15, len(diameters_mas))
        self._ra_deg = rng.uniform(0, 360, len(diameters_mas))
        self._rng = rng

    def schedule(self, mjd: np.ndarray, popularity: np.ndarray) -> np.ndarray:
        """For each third of a night, two calibrators and two targets near the meridian."""
        rng, known, star = self._rng, len(popularity), np.empty(len(mjd), int)
        for rows in np.array_split(np.arange(len(mjd)), 3):
            offset = np.radians(self._ra_deg - sidereal_time_deg(mjd[rows].mean()))
            chance = np.exp(20 * np.cos(offset))
            kinds = chance[:known] * popularity, chance[known:]
            first, second = (rng.choice(len(each), 2, p=each / each.sum()) for each in kinds)
            pick = rng.integers(2, size=len(rows))
            star[rows] = np.where(rows % 2, known + second[pick], first[pick])
        return star

    def conditions(
        self, star: np.ndarray, mjd: np.ndarray, baseline_m: np.ndarray
    ) -> dict[str, np.ndarray]:
        """Of one night."""
        rng, count = self._rng, len(star)
        hour_angle = np.radians(np.vectorize(sidereal_time_deg)(mjd) - self._ra_deg[star])
        dec = np.radians(self._dec_deg[star])
        sine, cosine = np.sin(np.radians(LATITUDE_DEG)), np.cos(np.radians(LATITUDE_DEG))
        east = -np.cos(dec) * np.sin(hour_angle)
        north = cosine * np.sin(dec) - sine * np.cos(dec) * np.cos(hour_angle)
        flux = self._flux[star] * rng.lognormal(0, 0.3) * rng.lognormal(0, 0.25, (2, count))
        return {
            "flux_a": flux[0],
            "flux_b": flux[1],
            "piston_rms": 0.035 * rng.lognormal(0, 0.25) * rng.lognormal(0, 0.25, count),
            "delay_m": baseline_m * (0.9 * east + 0.4 * north),
            "ra_deg": self._ra_deg[star],
            "dec_deg": self._dec_deg[star],
            "azimuth": np.arctan2(east, north),
            "up": sine * np.sin(dec) + cosine * np.cos(dec) * np.cos(hour_angle),
        }


def _stars(survey: Survey, rng: np.random.Generator) -> dict[str, SimulatedStar]:
    stars = {}
    for rank in range(survey.calibrators):
        size, relative = rng.uniform(1, 4), rng.uniform(0.01, 0.08)
        bad = rank < round(survey.bad * survey.calibrators)
        fault = ("binary", "listed")[rank % 2] if bad else ""
        relative = min(relative, 0.03) if fault == "listed" else relative
        offset = rng.choice([-8, 8]) if fault == "listed" else rng.normal()
        stars[f"C{rank}"] = SimulatedStar(
            size, size * (1 + relative * offset), size * relative, fault
        )
    for rank in range(survey.targets):
        stars[f"S{rank}"] = SimulatedStar(rng.uniform(1.5, 5), None, None, "")
    return stars


def _v2(
    diameter_mas: np.ndarray, baseline_m: np.ndarray, companion: np.ndarray, along_mas: np.ndarray
) -> np.ndarray:
    wavenumber_per_um = response("K").wavenumber_per_um.reshape(-1, 8).mean(axis=1)
    per_mas = np.pi * _RAD_PER_MAS * 1e6 * baseline_m[:, None] * wavenumber_per_um
    z, share = per_mas * diameter_mas[:, None], companion[:, None]
    second = share * np.exp(2j * per_mas * along_mas[:, None])
    return np.mean(np.abs((1 - share) * 2 * special.j1(z) / z + second) ** 2, axis=1)


def _drift(kind: str, hours: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Of about unit rms."""
    if kind == "steps":
        times = np.sort(rng.uniform(0, _NIGHT_HOURS, rng.poisson(2)))
        return rng.normal(size=len(times) + 1)[np.searchsorted(times, hours)]
    if kind == "walk":
        return np.cumsum(rng.normal(0, np.sqrt(np.diff(hours, prepend=0) * 3 / _NIGHT_HOURS)))
    phases = hours[:, None] * rng.normal(0, 0.5, 16) + rng.uniform(0, 2 * np.pi, 16)
    return np.cos(phases).sum(axis=1) / np.sqrt(8)


def fit_rows(
    rows: Iterable[Row],
    config: Config,
    target: str | None = None,
    model: FitOptions = DEFAULT_MODEL,
) -> list[DiameterFit]:
    """Fit the named star, or each star that has a V², from rows in memory."""
    stars = measured_stars(stars_of(rows, config), target)
    return [
        fit_star(star.name, data, model)[0] for star in stars if (data := data_of(star, config))
    ]
