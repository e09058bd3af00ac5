"""An observation's trials, and the row of ``injection.ecsv`` that they give."""

import math
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import fields, replace
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from vinci_jax.base.words import plural
from vinci_jax.config import Config
from vinci_jax.instrument.observation import Observation
from vinci_jax.instrument.passband import AIR_DISPERSION_UM2, Passband, nominal_passband
from vinci_jax.instrument.sampling import CM_PER_UM
from vinci_jax.reduction.reduce import reduce_on
from vinci_jax.reduction.result import Reduction
from vinci_jax.reduction.trial import ENVELOPE_POINTS, PISTON_MODES, Injected, Trial
from vinci_jax.reduction.twin import Twin
from vinci_jax.schema.columns import Column, Row
from vinci_jax.schema.status import BY_REFERENCE, MEANINGS, NO_MU2, Rejection, split_status

_USUAL_FRINGE_HZ = 297.0
_APERTURE_HZ = 13.0
"""Above it, the piston that a siderostat sees falls by three more powers of the frequency."""
_SPEED_WINDOW_FRINGES = 6.0
"""The number of fringes over which the estimators measure the fringes' speed."""
_SLOPE_AT_NULL = 0.8055
"""The slope of a uniform disk's visibility against ln(wavenumber), the steepest at a low μ²."""
_MOST_PISTON = 0.15
_DETECTABLE_DISPERSION_M = 3.0
_MAX_DISPERSION_FACTOR = 3.0

Result = dict[str, Any]
"""A row. A value that is missing is masked."""

INJECTION_COLUMNS = (
    Column("file", str, "", "ARCFILE of the on-source file, else its name"),
    Column("night", str, "", "Date of the evening at Paranal"),
    Column("target", str, "", "The star, as the header names it"),
    Column("estimator", str, "", "The estimator that was tried"),
    Column("mu2_injected", float, "", "That of the real scans, by the optimal estimator"),
    Column("mu2_recovered", float, "", "Mean over the trials"),
    Column("mu2_recovered_err", float, "", "Its error, which allows for the reuse of scans"),
    Column("null_mu2", float, "", "What the same scans give without their fringes"),
    Column("null_mu2_err", float, "", "Its error"),
    Column("bias", float, "", "mu2_recovered over mu2_injected, less 1"),
    Column("bias_err", float, "", "Its error"),
    Column("quoted_err", float, "", "The relative error that the estimator quotes for one batch"),
    Column("flux", float, "adu", "Geometric mean of the on-source PA and PB"),
    Column("dispersion_m", float, "m", "The path in air that was injected"),
    Column("piston_rms", float, "", "The relative scatter of the fringes' speed that was injected"),
    Column("lost_share", float, "", "The share of the scans that were left without fringes"),
    Column("status", str, "", "The flags that the estimator gave the first trial"),
    Column("simulated", bool, "", "Whether the files themselves are simulated"),
    Column("problem", str, "", "Why a value is missing"),
)

N_TRIALS = 4
"""Even, so that each half of the off-source scans supplies the noise as often as the other."""
LEAST_SCANS = 10
_NO_LIGHT = int(Rejection.BAD_SAMPLES | Rejection.LOW_PHOTOMETRY)


class Packet(NamedTuple):
    """The fringes of a batch."""

    mu2: float
    dispersion_m: float
    piston_rms: float
    tilt: float
    """An angle: the visibility is cos(tilt), plus sin(tilt) for each rms width across the band."""


def injected(
    observation: Observation, real: Reduction, packet: Packet, rank: int, config: Config
) -> Injected:
    """Trial ``rank``. Its packets lie where the ``real`` ones did, and its flux is theirs."""
    band = nominal_passband(observation.band, config.passband)
    envelope, step_um, carrier_per_um = _envelope(band, packet)
    n_samples, step = observation.on.shape[2], observation.opd_step_um
    ramps = observation.opd_ramps_um()[observation.scan_is_backward().astype(int)]
    centre = np.abs(ramps - real.scan_columns["position_um"][:, None]).argmin(axis=1)
    per_fringe = 1 / (carrier_per_um * step)
    period_s = observation.meta.sample_period_s or 1 / (_USUAL_FRINGE_HZ * per_fringe)
    own = observation.on[0].tobytes() + f"{config.bootstrap.seed} {rank}".encode()
    trial = Trial(
        envelope=envelope,
        envelope_step_um=step_um,
        carrier_per_um=carrier_per_um,
        piston_um=packet.piston_rms * step * _piston(n_samples, period_s, per_fringe),
        flux=np.array([real.row["flux_a"], real.row["flux_b"]]),
        lost_share=real.row["lost_share"] or 0.0,
        fold=rank % 2,
        seed=zlib.crc32(own) % 2**24,
        centre=np.where(real.scan_columns["valid"], centre, np.nan),
    )
    same = {each.name: getattr(observation, each.name) for each in fields(Observation)}
    return Injected(**same, trial=Trial._make(np.asarray(each, float) for each in trial))


def _envelope(band: Passband, packet: Packet) -> tuple[np.ndarray, float, float]:
    """The packet over its carrier; the step in OPD; and the carrier's wavenumber."""
    wavenumber, centre = CM_PER_UM * band.wavenumber_per_cm, CM_PER_UM * band.centre_per_cm
    offset = wavenumber - centre
    across = offset / (centre * band.relative_variance**0.5)
    visibility = packet.mu2**0.5 * (np.cos(packet.tilt) + np.sin(packet.tilt) * across)
    # The delay line follows the packet, which takes out the air's constant and linear terms.
    air = 2e6 * np.pi * packet.dispersion_m * AIR_DISPERSION_UM2 * offset**2 * (3 * centre + offset)
    middle = len(wavenumber) // 2
    spectrum = np.zeros(ENVELOPE_POINTS, complex)
    spectrum[np.arange(len(wavenumber)) - middle] = band.weight * visibility * np.exp(1j * air)
    # Straight lines between the points would smooth the envelope, so it is sharpened as much.
    spectrum /= np.sinc(np.fft.fftfreq(ENVELOPE_POINTS)) ** 2
    envelope = np.fft.fftshift(np.fft.ifft(spectrum, norm="forward"))
    step_um = 1 / (ENVELOPE_POINTS * (wavenumber[1] - wavenumber[0]))
    return np.stack([envelope.real, envelope.imag]), step_um, wavenumber[middle]


def _piston(n_samples: int, period_s: float, per_fringe: float) -> Float[np.ndarray, "mode sample"]:
    """Kolmogorov piston, in samples, scaled so that the fringes' speed has a relative rms of 1."""
    frequency_hz = np.geomspace(0.1, 10 * _APERTURE_HZ, PISTON_MODES // 2)
    power = frequency_hz ** (1 - 8 / 3) * np.minimum(_APERTURE_HZ / frequency_hz, 1) ** 3
    turns = frequency_hz * period_s
    speed = 2 * np.pi * turns * np.sinc(turns * _SPEED_WINDOW_FRINGES * per_fringe)
    rms = np.sqrt(power / (power @ speed**2))[:, None]
    angle = 2 * np.pi * np.outer(turns, np.arange(n_samples))
    return np.vstack([rms * np.cos(angle), rms * np.sin(angle)])


def matched(real: Row, band: Passband, measure: Callable[[Packet], Row]) -> Packet:
    """``real`` is the optimal estimator's row, and ``measure`` gives the same for a trial.

    The estimator reads chirp, piston and colour too low, by amounts that depend on the packet's
    shape. A trial of what it read shows those amounts, and they are added back.
    """
    read = _PacketShape.of(real, band)
    packets = []
    may_be_steep = _steepest(real["mu2"], band) > math.pi / 4
    for steep in (False, True) if may_be_steep else (False,):
        of_trial = measure(_packet(real["mu2"], read, band, steep))
        true = read if of_trial["mu2"] is None else read.corrected(_PacketShape.of(of_trial, band))
        packets.append(_packet(real["mu2"], true, band, steep))
    if len(packets) == 1:
        return packets[0]
    length = real["packet_fringes"]
    return min(packets, key=lambda each: abs((measure(each)["packet_fringes"] or 0) - length))


class _PacketShape(NamedTuple):
    dispersion_m: float
    piston_variance: float
    shift: float
    """The shift of the fringes' mean wavenumber, over the band's rms width."""

    @classmethod
    def of(cls, row: Row, band: Passband) -> "_PacketShape":
        shift = (1e4 / row["wavelength_um"] / band.centre_per_cm - 1) / band.relative_variance**0.5
        return cls(row["dispersion_m"] or 0, (row["piston_rms"] or 0) ** 2, shift)

    def corrected(self, of_trial: "_PacketShape") -> "_PacketShape":
        factor = 1.0
        if abs(self.dispersion_m) > _DETECTABLE_DISPERSION_M and of_trial.dispersion_m:
            factor = min(max(self.dispersion_m / of_trial.dispersion_m, 1), _MAX_DISPERSION_FACTOR)
        return _PacketShape(
            factor * self.dispersion_m,
            max(2 * self.piston_variance - of_trial.piston_variance, 0),
            2 * self.shift - of_trial.shift,
        )


def _steepest(mu2: float, band: Passband) -> float:
    return math.asin(min(_SLOPE_AT_NULL * band.relative_variance**0.5 / mu2**0.5, 1))


def _packet(mu2: float, shape: _PacketShape, band: Passband, steep: bool) -> Packet:
    """Two tilts give each shift: a ``steep`` one has its null nearer the middle of the band."""
    tilt = math.asin(min(abs(shape.shift), 1)) / 2
    tilt = min(math.pi / 2 - tilt if steep else tilt, _steepest(mu2, band))
    piston = min(shape.piston_variance**0.5, _MOST_PISTON)
    return Packet(mu2, shape.dispersion_m, piston, math.copysign(tilt, shape.shift))


def try_observations(
    twin: Twin, observations: Sequence[Observation], config: Config, estimator: str
) -> Iterator[Result]:
    """Yield each observation's row as it is done. It depends on that and the seed alone."""
    # The user's metrics and model belong to the estimator under test.
    plain = replace(config, metrics=(), selection=replace(config.selection, model=""))

    def one(observation: Observation, real: Reduction) -> Result:
        row: Result = {name: real.row.get(name) for name in ("file", "night", "target")}
        row |= {"estimator": estimator, "simulated": observation.meta.simulated}
        if problem := _why_untestable(observation, real):
            return row | {"problem": problem}

        def reduced(packet: Packet, ranks: range, config: Config, method: str) -> list[Reduction]:
            trials = [injected(observation, real, packet, rank, config) for rank in ranks]
            return reduce_on(twin, trials, config, method)

        band = nominal_passband(observation.band, config.passband)
        spare = range(N_TRIALS, N_TRIALS + 1)
        packet = matched(real.row, band, lambda each: reduced(each, spare, plain, "optimal")[0].row)
        trials = reduced(packet, range(N_TRIALS), config, estimator)
        return row | _injected_columns(real, packet) | _recovered_columns(trials, packet, config)

    yield from map(one, observations, reduce_on(twin, observations, plain, "optimal"))


def _why_untestable(observation: Observation, real: Reduction) -> str:
    if reasons := [code for code in split_status(real.status) if code in NO_MU2]:
        return f"it has no fringes to imitate. {MEANINGS[reasons[0]]}"
    if BY_REFERENCE in split_status(real.status):
        return "JAX gives no finite result for it, and only JAX can make trials; run `selftest`"
    batches = {"off-source": observation.off, "A": observation.beam_a, "B": observation.beam_b}
    for name, batch in batches.items():
        if (count := np.isfinite(batch.sum(axis=(1, 2))).sum()) < LEAST_SCANS:
            held = plural(count, "complete scan")
            return f"its {name} batch has {held}, and {LEAST_SCANS} are needed"
    return ""


def _injected_columns(real: Reduction, packet: Packet) -> Result:
    return {
        "mu2_injected": packet.mu2,
        "flux": abs(real.row["flux_a"] * real.row["flux_b"]) ** 0.5,
        "dispersion_m": packet.dispersion_m,
        "piston_rms": packet.piston_rms,
        "lost_share": real.row["lost_share"],
    }


def _recovered_columns(trials: Sequence[Reduction], packet: Packet, config: Config) -> Result:
    row: Result = {"status": trials[0].status}
    if null := _null_mu2(trials, config.selection.max_residual):
        row |= {"null_mu2": null.mean, "null_mu2_err": null.error}
    value = _recovered_mu2(trials)
    if value is None:
        reason = next(x for each in trials for x in split_status(each.status) if x in NO_MU2)
        return row | {"problem": f"the estimator lost the injected fringes. {MEANINGS[reason]}"}
    return row | {
        "mu2_recovered": value.mean,
        "mu2_recovered_err": value.error,
        "bias": value.mean / packet.mu2 - 1,
        "bias_err": value.error / packet.mu2,
        "quoted_err": float(np.nanmean([each.mu2_err for each in trials])) / packet.mu2,
    }


class _Estimate(NamedTuple):
    """A μ² with its error."""

    mean: float
    error: float


class _Batch(NamedTuple):
    mu2: float
    contributions: np.ndarray
    """Each scan's part in the departure of μ² from its expectation."""
    sources: np.ndarray
    common_err: float
    """The error that all the trials share."""
    own_err: float = 0.0
    """The error of the corrections that the estimator measured on this trial."""


def _recovered_mu2(trials: Sequence[Reduction]) -> _Estimate | None:
    """The mean of the trials that gave a μ², if at least half did."""
    given = [each for each in trials if each.row["mu2"] is not None]
    if 2 * len(given) < len(trials):
        return None
    batches = []
    for each in given:
        scans = each.scan_columns
        kept = scans["rejection"] == 0
        values = (scans[name] for name in ("mu2_white", "residual", "background", "weight"))
        batch = _batch(scans, kept, *values, max_residual=np.inf)
        common_err = np.hypot(batch.common_err, each.row["fade_err"] or 0)
        own_err = np.hypot(each.row["noise_err"] or 0, each.row["lost_err"] or 0)
        batches.append(batch._replace(mu2=each.mu2, common_err=common_err, own_err=own_err))
    return _pooled(batches)


def _null_mu2(trials: Sequence[Reduction], max_residual: float) -> _Estimate | None:
    """μ² without fringes, over all scans with light: a cut on shape would select on noise."""
    batches = []
    for each in trials:
        scans = each.scan_columns
        values = [scans[f"null_{name}"] for name in ("mu2", "residual", "background", "weight")]
        kept = (scans["rejection"] & _NO_LIGHT == 0) & np.isfinite(sum(values)) & (values[3] > 0)
        if kept.sum() > 1:
            batch = _batch(scans, kept, *values, max_residual=max_residual)
            batches.append(batch._replace(own_err=each.row["noise_err"] or 0))
    return _pooled(batches) if batches else None


def _batch(
    scans: dict[str, np.ndarray], kept: np.ndarray, *columns: np.ndarray, max_residual: float
) -> _Batch:
    mu2, residual, background, weight = (each[kept].astype(float) for each in columns)
    weight /= weight.sum()
    level = abs(weight @ background)
    slope = weight @ residual
    bounded = float(np.clip(slope, -max_residual * level, max_residual * level)) if level else 0.0
    values = mu2 - (residual if bounded == slope else bounded)
    mean = float(weight @ values)
    photon_err = level * scans["photon_err"][0]
    return _Batch(mean, weight * (values - mean), scans["sources"][kept], photon_err)


def _pooled(batches: Sequence[_Batch]) -> _Estimate:
    """Scans made from one real scan share its noise or flux, so their errors add coherently."""
    contributions = np.concatenate([each.contributions for each in batches]) / len(batches)
    sources = np.concatenate([each.sources for each in batches]).T
    alone = contributions @ contributions
    shared = sum(np.square(np.bincount(each, contributions)).sum() - alone for each in sources)
    common = np.mean([each.common_err for each in batches]) ** 2
    own = sum(each.own_err**2 for each in batches) / len(batches) ** 2
    error = np.sqrt(alone + max(shared, 0) + common + own)
    return _Estimate(float(np.mean([each.mu2 for each in batches])), float(error))
