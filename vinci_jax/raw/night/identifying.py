"""Which signal is which and which batch is which: from the data, checked against the headers."""

from collections import Counter
from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from vinci_jax.base.errors import InputError, Problem
from vinci_jax.base.names import identity
from vinci_jax.instrument.observation import SIGNALS
from vinci_jax.raw.layout import BEAM_A, BEAM_B, OFF, ON, Layout
from vinci_jax.raw.night.light import LightStatistics, follows_one_beam, lit_signals
from vinci_jax.raw.scans.batches import RawBatch

KIND_TEXT = {OFF: "off-source", BEAM_A: "beam A", BEAM_B: "beam B", ON: "on-source"}
_KIND_ADVICE = "if it is sound, give its kind under [kinds] in a --layout file"

Order = tuple[int, ...]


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
