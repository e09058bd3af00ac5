"""Do the models' errors hold the truth, and does ``--model auto`` name the right model?

Each star is observed between two of three calibrators, whose listed diameters are wrong by a draw
from their errors, and is calibrated from its μ². Its true V² shares no code with the fit.
"""

import argparse
import itertools
import math
import time
from collections import Counter

import numpy as np
from scipy.special import gamma, jv

from benchmarks.archives import Survey, fit_rows, simulate_archive
from benchmarks.joint import listed
from vinci_jax import Config
from vinci_jax.calibration.bracketing import calibrate_rows
from vinci_jax.calibration.calibrators import Calibrator, Calibrators
from vinci_jax.calibration.joint.solution import calibrate_jointly
from vinci_jax.fitting.fit import FitOptions, fit_star
from vinci_jax.fitting.models import MODELS
from vinci_jax.fitting.points import Datum
from vinci_jax.instrument.passband import Passband, passband
from vinci_jax.schema.columns import Row

RAD_PER_MAS = math.radians(1 / 3.6e6)
PER_M = 1e6 / 2.4 + (1e6 / 2.0 - 1e6 / 2.4) * (np.arange(60) + 0.5) / 60
CALIBRATORS_MAS = {"C1": 1.0, "C2": 1.3, "C3": 1.6}
RELATIVE_ERROR = 0.008
K_BAND = passband("K")


def true_v2(truth: dict[str, float], u_m: float, v_m: float, mjd: float) -> float:
    """Of any of the models, over a flat K band."""
    if "angle_deg" in truth:
        sine, cosine = (
            np.sin(np.radians(truth["angle_deg"])),
            np.cos(np.radians(truth["angle_deg"])),
        )
        along, across = u_m * sine + v_m * cosine, u_m * cosine - v_m * sine
        size = math.hypot(truth["major_mas"] * along, truth["minor_mas"] * across)
    else:
        size = (truth.get("fwhm_mas") or truth["diameter_mas"]) * math.hypot(u_m, v_m)
    if "swing" in truth:
        size *= 1 + truth["swing"] * math.sin(2 * math.pi * mjd / truth["period_d"])
    x, order = math.pi * RAD_PER_MAS * size * PER_M, truth.get("power", 0) / 2 + 1
    visibility = gamma(order + 1) * jv(order, x) / (x / 2) ** order
    if "fwhm_mas" in truth:
        visibility = np.exp(-(x**2) / math.log(16))
    return float(np.mean(visibility**2) / (1 + truth.get("excess", 0)) ** 2)


def draw(model: str, rng: np.random.Generator) -> dict[str, float]:
    size = rng.uniform(1.5, 3)
    return {
        "disk": {"diameter_mas": size},
        "darkened": {"diameter_mas": size + 4, "power": rng.uniform(0.1, 0.4)},
        "ellipse": {
            "major_mas": size,
            "minor_mas": size * rng.uniform(0.65, 0.9),
            "angle_deg": rng.uniform(0, 180),
        },
        "halo": {"diameter_mas": size, "excess": rng.uniform(0.01, 0.06)},
        "gaussian": {"fwhm_mas": size, "excess": rng.uniform(0, 0.5)},
        "pulsating": {
            "diameter_mas": size,
            "swing": rng.uniform(0.04, 0.12),
            "period_d": rng.uniform(5, 40),
        },
    }[model]


def campaign(
    truth: dict[str, float], rng: np.random.Generator, nights: int = 16, jitter: float = 0.0
) -> list[Row]:
    """Three points a night. ``jitter`` is a relative error that they share, and do not state."""
    catalogue = Calibrators(
        Calibrator(name, rng.normal(size, 0.015 * size), 0.015 * size)
        for name, size in CALIBRATORS_MAS.items()
    )
    rows = []
    for rank, night in enumerate(np.sort(rng.choice(300, nights, replace=False))):
        t2, offset = rng.uniform(0.4, 0.5), rng.normal(1, jitter)
        length_m, azimuth = (16, 66, 102, 140)[rank % 4], rng.uniform(0, np.pi)
        before, after = map(str, rng.choice(list(CALIBRATORS_MAS), 2))
        for step, name in enumerate([before, "star", "star", "star", after]):
            mjd, baseline_m = 52470.04 + night + step / 96, length_m * rng.uniform(0.8, 1)
            u_m, v_m = (
                baseline_m * np.sin(azimuth + step / 9),
                baseline_m * np.cos(azimuth + step / 9),
            )
            star = truth if name == "star" else {"diameter_mas": CALIBRATORS_MAS[name]}
            mu2 = t2 * true_v2(star, u_m, v_m, mjd) * (offset if name == "star" else 1)
            error = math.hypot(RELATIVE_ERROR * mu2, 5e-5)
            cells = {"file": f"{name} {mjd}", "night": str(int(mjd)), "target": name, "band": "K"}
            place = {"mjd": mjd, "baseline_m": baseline_m, "u_m": u_m, "v_m": v_m}
            rows.append(cells | place | {"mu2": rng.normal(mu2, error), "mu2_err": error})
    return calibrate_rows(rows, catalogue, Config())


def pulls(model: str, seed: int) -> dict[str, float]:
    """Each parameter's miss, over its total error."""
    rng = np.random.default_rng([seed, list(MODELS).index(model)])
    truth = draw(model, rng)
    rows = campaign(truth, rng, 24 if model == "pulsating" else 12)
    (fit,) = fit_rows(rows, Config(), "star", FitOptions(model=MODELS[model]))
    misses = {name: fit.parameters[name].value - value for name, value in truth.items()}
    if "angle_deg" in misses:
        misses["angle_deg"] = (misses["angle_deg"] + 90) % 180 - 90
    return {name: miss / math.hypot(*fit.parameters[name][1:3]) for name, miss in misses.items()}


def verdict(model: str, seed: int, nights: int = 16, jitter: float = 0.0) -> str | None:
    rng = np.random.default_rng([seed, list(MODELS).index(model), nights])
    rows = campaign(draw(model, rng), rng, nights, jitter)
    return fit_rows(rows, Config(), "star", FitOptions(survey=True))[0].best_model


def cepheid(rng: np.random.Generator, pulsates: bool = True) -> list[Datum]:
    """Draw one point on each of 20 nights. The swing is five times a night's error of diameter."""
    nights = np.sort(rng.choice(rng.choice([40, 120, 400]), 20, replace=False))
    mjd, size = 52470.1 + nights + rng.uniform(-0.1, 0.1, 20), rng.uniform(1.5, 3)
    error, phase = rng.uniform(0.005, 0.02), 2 * np.pi * (mjd / rng.uniform(5, 40) + rng.random())
    # A Cepheid swells faster than it shrinks, which the second harmonic imitates.
    curve = np.sin(phase) + rng.uniform(0, 0.3) * np.sin(2 * phase)
    sizes, data = size * (1 + 5 * error * pulsates * curve), []
    for when, size_mas, baseline_m in zip(mjd, sizes, rng.uniform(90, 140, 20), strict=True):
        v2, larger = (
            true_v2({"diameter_mas": x}, baseline_m, 0, 0)
            for x in (size_mas, size_mas * (1 + error))
        )
        value = rng.normal(v2, v2 - larger)
        data.append(_datum(when, baseline_m, rng.uniform(0, np.pi), K_BAND, value, v2 - larger))
    return data


def understated(rng: np.random.Generator) -> list[Datum]:
    """Draw a steady star as `cepheid` does, and state its errors two to five times too small."""
    factor = rng.uniform(2, 5)
    return [x._replace(err_stat=x.err_stat / factor) for x in cepheid(rng, pulsates=False)]


def runs(rng: np.random.Generator) -> list[Datum]:
    """Draw a steady star in three to six observing runs, each with its own error of 2%."""
    size, stated, data = rng.uniform(1.5, 3), math.hypot(0.007, 0.02 * rng.integers(2)), []
    for start in np.cumsum(rng.integers(20, 120, rng.integers(3, 7))):
        offset = rng.normal(1, 0.02)
        for night in start + np.sort(rng.choice(8, rng.integers(3, 7), replace=False)):
            baseline_m, azimuth = rng.uniform(60, 140), rng.uniform(0, np.pi)
            v2 = true_v2({"diameter_mas": size}, baseline_m, 0, 0)
            value = v2 * rng.normal(offset, 0.007)
            data.append(_datum(52470.1 + night, baseline_m, azimuth, K_BAND, value, stated * v2))
    return data


def channels(rng: np.random.Generator) -> list[Datum]:
    """Draw a round star in 6 or 8 channels, which share each exposure's error of 2 or 3%."""
    size, shared, count = rng.uniform(1.5, 3), rng.choice([0.02, 0.03]), rng.choice([6, 8])
    # Some files count the shared error in each channel's, and some leave it out.
    stated, data = math.hypot(0.007, shared * rng.integers(2)), []
    for night, hour in itertools.product(rng.choice(200, rng.integers(1, 6), False), range(2)):
        for baseline_m in rng.uniform(20, 130, rng.choice([3, 6])):
            azimuth, offset = rng.uniform(0, np.pi), rng.normal(1, shared)
            for wavelength_um in np.linspace(2.0, 2.4, count):
                x = math.pi * RAD_PER_MAS * size * baseline_m * 1e6 / wavelength_um
                v2 = (2 * jv(1, x) / x) ** 2
                band = Passband(np.array([1e4 / wavelength_um]), np.ones(1), "")
                value, mjd = v2 * rng.normal(offset, 0.007), 56000.1 + night + hour / 24
                data.append(_datum(mjd, baseline_m, azimuth, band, value, stated * v2))
    return data


def _datum(
    mjd: float, baseline_m: float, azimuth: float, band: Passband, v2: float, error: float
) -> Datum:
    u_m, v_m = baseline_m * math.sin(azimuth), baseline_m * math.cos(azimuth)
    place = {"u_m": u_m, "v_m": v_m, "mjd": mjd}
    return Datum(str(mjd), {}, baseline_m, band.centre_per_cm, band, v2, error, False, **place)


HARD_CASES = {"cepheid": cepheid, "understated": understated, "channels": channels, "runs": runs}
"""Stars as other people's tables give them. Only the first is not a steady disk."""


def hard_verdict(case: str, seed: int) -> str | None:
    data = HARD_CASES[case](np.random.default_rng([seed, list(HARD_CASES).index(case)]))
    return fit_star("star", data, FitOptions(survey=True))[0].best_model


def archive(survey: Survey, seed: int) -> None:
    """Every target of a simulated archive is a disk."""
    made, rng = simulate_archive(survey, seed), np.random.default_rng(seed)
    azimuths = {
        night: rng.uniform(0, np.pi) for night in dict.fromkeys(x["night"] for x in made.rows)
    }
    rows = []
    for row in made.rows:
        angle, length_m = azimuths[row["night"]] + 2 * (row["mjd"] % 1), row["baseline_m"]
        rows.append(row | {"u_m": length_m * math.sin(angle), "v_m": length_m * math.cos(angle)})
    for name, calibrated in (
        ("bracketed", calibrate_rows(rows, listed(made), Config())),
        ("joint", calibrate_jointly(rows, listed(made), Config()).rows),
    ):
        start = time.process_time()
        fits = fit_rows(calibrated, Config(), None, FitOptions(survey=True))
        named = dict(Counter(fit.best_model for fit in fits))
        print(
            f"{len(rows)} rows, {name}: {named} in {time.process_time() - start:.1f} s of CPU",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["coverage", "naming", "hard", "archive"])
    parser.add_argument("--models", nargs="+", choices=MODELS, default=list(MODELS))
    parser.add_argument("--stars", type=int, default=200)
    parser.add_argument("--nights", type=int, default=16)
    parser.add_argument("--jitter", type=float, default=0.0)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    seeds = range(options.seed, options.seed + options.stars)
    if options.study == "archive":
        stars = max(options.nights // 4, 10)
        return archive(
            Survey(nights=options.nights, calibrators=stars, targets=options.stars), options.seed
        )
    if options.study == "hard":
        for case in HARD_CASES:
            print(case, dict(Counter(hard_verdict(case, seed) for seed in seeds)), flush=True)
        return None
    for model in options.models:
        if options.study == "naming":
            print(
                model,
                dict(Counter(verdict(model, x, options.nights, options.jitter) for x in seeds)),
            )
            continue
        trials = [pulls(model, seed) for seed in seeds]
        for name in trials[0]:
            size = np.abs([trial[name] for trial in trials])
            shares = f"{np.mean(size < 1):.1%} within 1σ, {np.mean(size > 3):.1%} past 3σ"
            print(f"{model} {name}: {shares}", flush=True)


if __name__ == "__main__":
    main()
