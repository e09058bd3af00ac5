"""Whether result folders were made in one way, and the calibrator lists that they share."""

from collections.abc import Sequence

from vinci_jax.archive.calibrate.kept_lists import (
    CalibratorList,
    joined,
    recorded_lists,
)
from vinci_jax.base.errors import InputError
from vinci_jax.store.folder import RAW, Store


def agreed(stores: Sequence[Store]) -> Store:
    """The first that has nights, if all that have any agree with it; else the error says why."""
    with_nights = [store for store in stores if store.night_names()] or list(stores[-1:])
    # A folder that knows its metrics only by their source cannot tell two others apart.
    first, *others = sorted(with_nights, key=_lacks_computations)
    for store in (first, *others):
        if store.description["source"] != RAW:
            raise InputError(
                f"{store.folder}: holds results made from {store.description['source']}, which "
                "cannot be merged; join the tables, and `calibrate` that"
            )
    lists = recorded_lists(first)
    for store in others:
        way_out = "`reduce` them with the same"
        if not (changes := store.recipe.changes_from(first.recipe)):
            way_out = "`calibrate` them with the same"
            changes = store.recipe.calibration_changes(first.recipe)
            if not _are_same(own := recorded_lists(store), lists):
                changes.append(f"calibrator lists: {_named(lists)} → {_named(own)}")
        if changes:
            raise InputError(
                f"{store.folder}: was made with other settings than {first.folder} "
                f"({'; '.join(changes)}); {way_out}"
            )
    return first


def shared_lists(model: Store, stores: Sequence[Store]) -> list[CalibratorList]:
    """The lists of ``model``. One that is gone has the entries that any of the stores kept."""
    lists = recorded_lists(model)
    if not any(each.kept for each in lists):
        return lists
    others = [recorded_lists(each) for each in stores if each.night_names()]
    return [joined(copies) for copies in zip(lists, *others, strict=True)]


def _lacks_computations(store: Store) -> bool:
    return any(rule.target and not rule.computation for rule in store.recipe.config.metrics)


def _are_same(these: Sequence[CalibratorList], those: Sequence[CalibratorList]) -> bool:
    return these == those or [x.fingerprint for x in these] == [x.fingerprint for x in those]


def _named(lists: Sequence[CalibratorList]) -> str:
    return ", ".join(str(each.path) for each in lists) or "the built-in one"
