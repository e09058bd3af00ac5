"""Four grouped files as an ``Observation``."""

import numpy as np

from vinci_jax.base.batch_memory import empty_batch
from vinci_jax.base.errors import InputError
from vinci_jax.config import Config
from vinci_jax.instrument.observation import BANDS, SIGNALS, Batch, Metadata, Observation
from vinci_jax.instrument.passband import nominal_passband
from vinci_jax.instrument.sampling import CM_PER_UM, checked_sampling
from vinci_jax.raw.header.primary import FileHeader
from vinci_jax.raw.layout import BEAM_A, BEAM_B, OFF
from vinci_jax.raw.night.grouping import Group
from vinci_jax.raw.night.identifying import KIND_TEXT, KnownBatch, dark_drift
from vinci_jax.raw.scans.batches import RawBatch

SCANS_SAMPLED = 48
_SMOOTHED_BINS = 64
_MIN_PEAK_SIGMA = 8
_SIGMA_PER_MAD = 1.4826
_PEAK_HALF_WIDTH = 0.3
"""As a share of the peak's frequency. Power further away is not of the same fringes."""


def fringe_wavenumber_per_cm(scans: Batch, opd_step_um: float) -> float | None:
    """The centre of the power that the two outputs show in opposite phase; ``None`` if unclear."""
    n_samples = scans.shape[2]
    centred = scans - scans.mean(axis=2, keepdims=True)
    spectra = np.fft.rfft(centred * np.hanning(n_samples).astype(np.float32))
    # Flux changes are in phase in the two outputs and noise in no phase: only fringes oppose.
    opposed = -(spectra[:, 0] * spectra[:, 1].conj()).real.mean(axis=0)
    width = max(1, n_samples // 2 // _SMOOTHED_BINS)
    smooth = np.convolve(opposed, np.ones(width) / width, mode="same")
    noise = _SIGMA_PER_MAD * np.median(np.abs(smooth))
    if not smooth.max() > _MIN_PEAK_SIGMA * noise:
        return None
    frequency = np.fft.rfftfreq(n_samples, opd_step_um * CM_PER_UM)
    top = frequency[smooth.argmax()]
    peak = np.where(
        (smooth > smooth.max() / 3) & (np.abs(frequency - top) <= _PEAK_HALF_WIDTH * top), smooth, 0
    )
    return float(peak @ frequency / peak.sum())


def check_band(stated: str, wavenumber_per_cm: float | None, config: Config) -> str:
    """The band: as stated if the fringes allow it, or the one that they fit if none is stated."""
    if wavenumber_per_cm is None:
        if stated:
            return stated
        raise InputError(
            "no header names its band, and it shows no fringes to tell it by; set `band` in a "
            "--layout file"
        )
    offsets = {
        band: abs(wavenumber_per_cm / nominal_passband(band, config.passband).centre_per_cm - 1)
        for band in BANDS
    }
    band = stated or min(offsets, key=lambda name: offsets[name])
    if offsets[band] <= config.quality.max_frequency_offset:
        return band
    fitting = [name for name in BANDS if offsets[name] <= config.quality.max_frequency_offset]
    raise InputError(
        f"its fringes are at {1e4 / max(wavenumber_per_cm, 1):.2f} µm"
        + (f", in the {fitting[0]} band" if fitting else "")
        + (f", but its band is given as {stated}" if stated else ", in neither K nor H")
        + "; set `band`, `opd_step_um` or `opd_unit` in a --layout file"
    )


def assemble(group: Group, config: Config) -> tuple[Observation, list[str]]:
    """The observation and what to say of it. Raise ``InputError`` if it cannot be reduced."""
    batch, members = group.on.batch, [group.on, *group.calibration.values()]
    if not batch.scans_known:
        raise InputError(
            "nothing shows where its scans start: no OPD ramp, gap in time or keyword; set "
            "`samples_per_scan` in a --layout file"
        )
    step_um = batch.motion.step_um
    if step_um is None:
        raise InputError(
            "has no steady OPD ramp to take the step from; set `opd_step_um` in a --layout file, "
            "with `skip_start` or `skip_end` if its scans include the flyback"
        )
    n_samples = min(each.batch.counts.shape[2] for each in members if each.batch.scans_known)
    dark = group.calibration[OFF].batch
    on = _ordered(group.on, n_samples, dark)
    wavenumber = fringe_wavenumber_per_cm(
        on[batch.good[:: -(-len(batch.good) // SCANS_SAMPLED)], :2], step_um
    )
    measured = f"fringes at {1e4 / max(wavenumber, 1):.2f} µm" if wavenumber else "no clear fringes"
    batch.evidence["band"] = f"{batch.header.band or 'not stated'}; the data show {measured}"
    band = check_band(batch.header.band, wavenumber, config)
    conflicts = list(dict.fromkeys(each for member in members for each in member.conflicts))
    ramps_um = batch.motion.ramps_um
    observation = Observation(
        on=on,
        off=_ordered(group.calibration[OFF], n_samples, dark),
        beam_a=_ordered(group.calibration[BEAM_A], n_samples, dark),
        beam_b=_ordered(group.calibration[BEAM_B], n_samples, dark),
        opd_step_um=step_um,
        band=band,
        scan_mjd=batch.scan_mjd,
        backward=batch.motion.backward,
        ramps_um=None if ramps_um is None else ramps_um[:, :n_samples],
        meta=_metadata(group, bool(conflicts), config),
    )
    checked_sampling(observation.band, observation.opd_step_um, observation.on.shape[2], config)
    return observation, conflicts + _remarks(group)


def _ordered(known: KnownBatch, n_samples: int, dark: RawBatch) -> Batch:
    counts = known.batch.counts
    if known.batch.levels != dark.levels:
        shifts = known.batch.above(dark)[:, None]
        counts = np.add(counts, shifts, out=empty_batch(counts.shape), casting="same_kind")
    if known.order != tuple(range(len(SIGNALS))):
        counts = counts.take(known.order, axis=1, out=empty_batch(counts.shape), mode="clip")
    if known.batch.scans_known:
        return counts[:, :, :n_samples]
    streams = counts.transpose(1, 0, 2).reshape(len(SIGNALS), -1)
    n_scans = streams.shape[1] // n_samples
    if not n_scans:
        raise InputError(f"its calibration file {known.batch.header.name} is too short; replace it")
    return streams[:, : n_scans * n_samples].reshape(len(SIGNALS), n_scans, -1).transpose(1, 0, 2)


def _remarks(group: Group) -> list[str]:
    """The on-source header's faults, or else the other headers', which mostly repeat them."""
    own = _of_header(group.on.batch.header)
    others = [
        f"in its {KIND_TEXT[kind]} file, {remark}"
        for kind, each in group.calibration.items()
        for remark in _of_header(each.batch.header)
    ]
    batch = group.on.batch
    remarks = own or others
    if batch.broken_frames >= batch.counts.shape[2] // 2:
        remarks.append(f"{batch.broken_frames} frames belong to incomplete scans and were left out")
    return remarks


def _of_header(header: FileHeader) -> list[str]:
    return [*header.contradictions, *header.corrections, *header.unread]


def _dark_drift(group: Group) -> float:
    """As a share of the on-source flux. κ would absorb it, so no later check could see it."""
    dark, (*_, pa, pb) = group.calibration[OFF].light, group.on.order
    flux = group.on.light.mean - dark.mean
    return max(
        abs(dark_drift(group.calibration[kind].light, dark, lit, unlit) / flux[unlit])
        for kind, lit, unlit in ((BEAM_A, pa, pb), (BEAM_B, pb, pa))
    )


def _metadata(group: Group, has_conflict: bool, config: Config) -> Metadata:
    batch = group.on.batch
    header = batch.header
    calibration = [each.batch for each in group.calibration.values()]
    flags = {
        "borrowed_dark": OFF in group.borrowed,
        "borrowed_kappa": BEAM_A in group.borrowed or BEAM_B in group.borrowed,
        "header_conflict": has_conflict,
        "geometry_conflict": bool(header.contradictions),
        "header_corrected": bool(header.corrections),
        "dark_drift": _dark_drift(group) > config.quality.max_dark_drift,
        "band_inferred": not header.band,
        "no_target": not header.target,
        "no_scan_times": batch.scan_mjd is None,
        "damaged_calibration": any(len(each.good) < len(each.counts) for each in calibration),
    }
    return Metadata(
        file=header.name,
        target=header.target,
        category=header.category,
        mjd=header.mjd,
        ra_deg=header.ra_deg,
        dec_deg=header.dec_deg,
        stations=header.stations,
        baseline_enu_m=header.baseline_enu_m,
        projected_baseline_m=header.projected_baseline_m,
        sample_period_s=batch.sample_period_s,
        mode=header.mode,
        flags=tuple(code for code, raised in flags.items() if raised),
        simulated=any(each.header.simulated for each in (batch, *calibration)),
    )
