"""Which signal is which and which batch is which: from the data, checked against the headers."""

from collections import Counter
from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from vinci_jax.base.errors import InputError, Problem
from vinci_jax.base.names import identity
from vinci_jax.instrument.observation import SIGNALS
from vinci_jax.raw.layout import BEAM_A, BEAM_B, OFF, ON, Layout
from vinci_jax.raw.scans.batches import RawBatch

_SCANS_SAMPLED = 64
_BLOCK_SAMPLES = 16
_ABOVE_DARK = 0.3
"""In units of the white noise: the least mean that counts as light."""
_MAX_LEAK_SHARE = 0.15
"""A signal with under this share of the light that the file's other signals get is unlit."""
_MAX_DRIFT_SHARE = 0.02
"""A file with under this share of its sequence's light is a dark that has drifted. So is a steady
one with under ``_MAX_LEAK_SHARE``."""
_DRIFT_SIGMA = 5
_MAX_UNEXPLAINED_VARIANCE = 0.25

PerSignal = Float[np.ndarray, " signal"]

KIND_TEXT = {OFF: "off-source", BEAM_A: "beam A", BEAM_B: "beam B", ON: "on-source"}
_KIND_ADVICE = "if it is sound, give its kind under [kinds] in a --layout file"

Order = tuple[int, ...]


class SlowChanges(NamedTuple):
    """How the means over short blocks vary about their usual values."""

    covariance: Float[np.ndarray, "signal signal"]
    n_blocks: int


class LightStatistics(NamedTuple):
    """Statistics of each signal of a file."""

    mean: PerSignal
    noise: PerSignal
    flicker: PerSignal
    """Rms of the slow changes, which injection brings to any starlight."""
    slow: SlowChanges
    """Those changes."""


def measure_light(batch: RawBatch) -> LightStatistics:
    """From scans spread over the file."""
    stride = -(-len(batch.good) // _SCANS_SAMPLED)
    all_good = len(batch.good) == len(batch.counts)
    scans = batch.counts[::stride] if all_good else batch.counts[batch.good[::stride]]
    n_scans, n_signals, n_samples = scans.shape
    blocks = scans[..., : n_samples - n_samples % _BLOCK_SAMPLES].reshape(
        n_scans, n_signals, -1, _BLOCK_SAMPLES
    )
    means = np.einsum("...s->...", blocks).astype(np.float64) / _BLOCK_SAMPLES
    noise = np.sqrt(np.mean(np.diff(scans[:: max(1, n_scans // 8)]) ** 2, axis=(0, 2)) / 2)
    # A dark level that only depends on the place in the scan is the same in every scan.
    slow = (means - means.mean(axis=0)).transpose(1, 0, 2).reshape(n_signals, -1)
    flicker = np.sqrt(np.maximum(np.mean(slow**2, axis=1) - noise**2 / _BLOCK_SAMPLES, 0))
    changes = SlowChanges(slow @ slow.T / slow.shape[1], slow.shape[1])
    return LightStatistics(means.mean(axis=(0, 2)), noise, flicker, changes)


def lit_signals(
    sequence: Sequence[LightStatistics], darkest: PerSignal
) -> list[Bool[np.ndarray, " signal"]]:
    """For each file of one star's sequence. ``darkest`` is the night's lowest mean."""
    means = np.array([each.mean for each in sequence])
    noises = np.array([each.noise for each in sequence])
    flickers = np.array([each.flicker for each in sequence])
    flickering = flickers > noises
    own = means.min(axis=0)
    steady = np.count_nonzero(flickering, axis=1) == 0
    has_dark = (steady & np.all(means - own <= _ABOVE_DARK * noises, axis=1)).any()
    excess = means - (own if has_dark and len(sequence) > 1 else darkest)
    bright = excess > _ABOVE_DARK * noises
    share = np.maximum(_share(excess * bright), _share(flickers * flickering))
    level = share.max(axis=1, keepdims=True)
    drifted = (level < _MAX_DRIFT_SHARE) | (
        steady[:, None] & (level < _MAX_LEAK_SHARE) & ~steady.all()
    )
    # Only the faintest signal can be a leak: an output is faint too when its beam is the weak one.
    leak = (share == share.min(axis=1, keepdims=True)) & (share < _MAX_LEAK_SHARE * level)
    return list((share > 0) & ~leak & ~drifted)


def dark_drift(single: LightStatistics, dark: LightStatistics, lit: int, unlit: int) -> float:
    """How far the unlit beam of a single-beam file stands from the dark, beyond any leak."""
    leak = 0.0
    if single.flicker[lit] > single.noise[lit]:
        leak = single.slow.covariance[lit, unlit] / single.flicker[lit] ** 2
    drift = single.mean[unlit] - dark.mean[unlit] - leak * (single.mean[lit] - dark.mean[lit])
    error = np.sqrt(
        sum(each.slow.covariance[unlit, unlit] / each.slow.n_blocks for each in (single, dark))
    )
    # The leak is known the worse, the less the light flickers.
    error *= np.hypot(1, (single.mean[lit] - dark.mean[lit]) / single.flicker[lit] if leak else 0)
    return float(drift) if abs(drift) > _DRIFT_SIGMA * error else 0.0


def follows_one_beam(light: LightStatistics, lit: Bool[np.ndarray, " signal"]) -> bool:
    """With one beam, the three lit signals rise and fall together. With two, they do not."""
    if not np.all(light.flicker[lit] > light.noise[lit]):
        return True
    covariance = light.slow.covariance[lit][:, lit]
    explained = covariance / np.outer(light.flicker[lit], light.flicker[lit])
    return bool(1 - explained.min() ** 2 < _MAX_UNEXPLAINED_VARIANCE)


def _share(values: Float[np.ndarray, "file signal"]) -> Float[np.ndarray, "file signal"]:
    most = values.max(axis=0)
    return values / np.where(most > 0, most, 1)


class KnownBatch(NamedTuple):
    """A batch whose kind and signals are known."""

    batch: RawBatch
    kind: str
    order: Order
    """Where I1, I2, PA and PB are in the file."""
    conflicts: tuple[str, ...]
    light: LightStatistics


class _SignalOrder(NamedTuple):
    order: Order | None
    source: str
    """Where the order comes from, for the user."""
    conflict: str | None = None
    """A conflict between the signals' names and the data."""
    from_light: bool = False


class _Illumination(NamedTuple):
    batch: RawBatch
    light: LightStatistics
    lit: np.ndarray
    among_labelled: bool
    """Other files of its sequence name their kind, so a plain OBJECT means on-source."""

    @property
    def unlit(self) -> int | None:
        """The one dark signal of a single-beam file."""
        single = self.lit.sum() == 3 and follows_one_beam(self.light, self.lit)
        return int(self.lit.argmin()) if single else None


@np.errstate(all="ignore")
def identify(
    batches: Sequence[RawBatch], layout: Layout, lights: Sequence[LightStatistics]
) -> tuple[list[KnownBatch], list[Problem]]:
    """Identify a night's files. Those of one wiring are judged together."""
    known: list[KnownBatch] = []
    problems: list[Problem] = []
    light_of = dict(zip(batches, lights, strict=True))
    wirings: dict[object, list[RawBatch]] = {}
    for batch in batches:
        wiring = (batch.columns, batch.named_order, batch.header.mode, batch.header.band)
        wirings.setdefault(wiring, []).append(batch)
    for members in _with_unstated_bands_merged(wirings):
        if any(batch.levels for batch in members):
            usual_level = sorted(members, key=lambda each: each.levels)[len(members) // 2]
            for batch in members:
                light = light_of[batch]
                light_of[batch] = light._replace(mean=light.mean + batch.above(usual_level))
        sequences = _illuminations(members, light_of, problems)
        usual = _signal_order([each for sequence in sequences for each in sequence], layout)
        for sequence in sequences:
            own = _signal_order(sequence, layout)
            rewired = own.order and (not usual.order or set(own.order[2:]) != set(usual.order[2:]))
            signals = own if rewired and own.from_light else usual
            for each in sequence:
                try:
                    known.append(_known(each, signals, layout))
                except InputError as error:
                    problems.append(Problem(each.batch.header.path, str(error)))
    return sorted(known, key=lambda each: each.batch.header.mjd), problems


def _with_unstated_bands_merged(wirings: dict) -> list[list[RawBatch]]:
    """A file that names no band joins the like files that name one, if those all agree."""
    for key in [key for key in wirings if not key[-1]]:
        like = [other for other in wirings if other[:-1] == key[:-1] and other[-1]]
        if len(like) == 1:
            wirings[like[0]] += wirings.pop(key)
    return [sorted(members, key=lambda each: each.header.mjd) for members in wirings.values()]


def _illuminations(
    batches: Sequence[RawBatch], light_of: dict[RawBatch, LightStatistics], problems: list[Problem]
) -> list[list[_Illumination]]:
    """Which signals are lit in each file, with each star's files in a list of their own."""
    alive = []
    for batch in batches:
        light = light_of[batch]
        dead = [name for name, noise in zip(batch.columns, light.noise, strict=True) if noise == 0]
        if dead:
            problem = f"its signal {', '.join(dead)} is dead: it never changes; leave the file out"
            problems.append(Problem(batch.header.path, problem))
        else:
            alive.append((batch, light))
    if not alive:
        return []
    darkest = np.min([light.mean for _, light in alive], axis=0)
    seen = []
    for _, group in groupby(alive, key=lambda pair: identity(pair[0].header.target)):
        members, lights = zip(*group, strict=True)
        labelled = any(batch.header.stated_kind for batch in members)
        found = zip(members, lights, lit_signals(lights, darkest), strict=True)
        seen.append([_Illumination(batch, light, lit, labelled) for batch, light, lit in found])
    return seen


def _signal_order(seen: Sequence[_Illumination], layout: Layout) -> _SignalOrder:
    if layout.signals:
        return _SignalOrder(tuple(range(len(SIGNALS))), "the layout file")
    named = seen[0].batch.named_order if seen else None
    singles = [(each, unlit) for each in seen if (unlit := each.unlit) is not None]
    beams = [index for index, _ in Counter(unlit for _, unlit in singles).most_common(2)]
    if named and set(beams) <= set(named[2:]):
        confirmed = ", confirmed by the data" if len(beams) == 2 else ""
        return _SignalOrder(named, f"their names{confirmed}")
    if len(beams) < 2:
        return _SignalOrder(named, "their names")
    first, unlit = next(pair for pair in singles if pair[1] in beams)
    (lit,) = set(beams) - {unlit}
    pa, pb = (unlit, lit) if _stated_kind(first, layout) == BEAM_B else (lit, unlit)
    order = (*(index for index in range(len(SIGNALS)) if index not in beams), pa, pb)
    conflict = "the region names contradict the light in the single-beam files" if named else None
    return _SignalOrder(order, "the light in the single-beam files", conflict, from_light=True)


def _chosen_kind(seen: _Illumination, layout: Layout) -> str | None:
    kinds, header = dict(layout.kinds), seen.batch.header
    return kinds.get(header.name.upper()) or kinds.get(header.dpr_type.upper())


def _stated_kind(seen: _Illumination, layout: Layout) -> str | None:
    header = seen.batch.header
    plain_object = seen.among_labelled and "OBJECT" in header.dpr_type.upper()
    return _chosen_kind(seen, layout) or header.stated_kind or (ON if plain_object else None)


def _known(seen: _Illumination, signals: _SignalOrder, layout: Layout) -> KnownBatch:
    batch, order = seen.batch, signals.order
    if order is None:
        raise InputError(
            "its signals cannot be told apart: they have no names, and the night has no pair of "
            "single-beam files that each leave one signal dark (a signal may be dead, or there "
            "may be no photometric outputs); add those files, or set `signals` in a --layout file"
        )
    pairs = (f"{name} = {batch.columns[index]}" for name, index in zip(SIGNALS, order, strict=True))
    batch.evidence["signals"] = f"{', '.join(pairs)}, from {signals.source}"
    conflicts = [*batch.conflicts, *([signals.conflict] if signals.conflict else [])]
    if kind := _chosen_kind(seen, layout):
        batch.evidence["kind"] = f"{KIND_TEXT[kind]}, from the layout file"
        return KnownBatch(batch, kind, order, tuple(conflicts), seen.light)
    kind, stated = _kind_from_light(seen, order), _stated_kind(seen, layout)
    if stated and stated != kind:
        disagreement = (
            f"its header says {KIND_TEXT[stated]}, but its light is that of {KIND_TEXT[kind]}"
        )
        if {stated, kind} != {BEAM_A, BEAM_B}:
            dark = [name for name, index in zip(SIGNALS, order, strict=True) if not seen.lit[index]]
            detail = f" (no light in {', '.join(dark)})" if dark else ""
            raise InputError(f"{disagreement}{detail}; {_KIND_ADVICE}")
        conflicts.append(disagreement)
    agreed = ", as DPR TYPE says" if stated == kind else ""
    batch.evidence["kind"] = f"{KIND_TEXT[kind]}, from its light{agreed}"
    return KnownBatch(batch, kind, order, tuple(conflicts), seen.light)


def _kind_from_light(seen: _Illumination, order: Order) -> str:
    if not seen.lit.any():
        return OFF
    if seen.lit.all():
        return ON
    if seen.unlit in order[2:]:
        return BEAM_A if seen.unlit == order[3] else BEAM_B
    dark = [name for name, index in zip(SIGNALS, order, strict=True) if not seen.lit[index]]
    raise InputError(f"its signal {', '.join(dark)} is dead: the others see light; {_KIND_ADVICE}")
