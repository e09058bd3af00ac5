"""What a user should know after a run."""

from pathlib import Path

from vinci_jax.archive.updating.notes import (
    spectrum_warnings,
    tell_identities,
    tell_trends,
    unmatched_exclusions,
)
from vinci_jax.base.errors import Problem
from vinci_jax.base.names import identity
from vinci_jax.base.progress import Progress
from vinci_jax.base.words import at_most, plural, some
from vinci_jax.calibration.catalogues.typed import BAD_STAR
from vinci_jax.calibration.wavelength import Wavelength, compare_wavelengths
from vinci_jax.config.model import parse_model
from vinci_jax.schema.status import BY_REFERENCE, CURED_BY_OPTIMAL, split_status
from vinci_jax.store.folder import PROBLEMS, Store
from vinci_jax.store.lost import lost_by_kernels
from vinci_jax.store.night import StoredNight
from vinci_jax.store.solution import CALIBRATORS, read_solution


def review(store: Store, progress: Progress) -> Store:
    """Tell of the run's doubts and failures."""
    nights, problems = store.current_nights(), store.problems()
    for line in at_most(_conflicts(nights), where="the nights' provenance.json") + _cautions(
        store, nights
    ):
        progress.warn(line)
    for line in at_most(_same_counts(nights), where="the nights' provenance.json"):
        progress.warn(line)
    tell_identities(nights, progress)
    _tell_of_calibrators(store, progress)
    tell_trends(store, progress)
    tell_wavelengths(store, progress)
    tell_problems(problems, str(store.folder / PROBLEMS), progress)
    return store


def tell_problems(problems: list[Problem], where: str, progress: Progress) -> None:
    """The first few. ``where`` has them all."""
    failed = [str(problem) for problem in problems if problem.failed]
    for line in at_most(failed, where=where):
        progress.problem(line)
    if spare := len(problems) - len(failed):
        progress.say(f"{plural(spare, 'file was', 'files were')} not needed: see {where}")


def open_whole(source: Path, progress: Progress) -> Store:
    """Open a store to make something from, and tell of nights left out and of outdated methods."""
    store = Store(source)
    store.check_settled()
    for problem in store.left_out():
        progress.problem(str(problem))
    for warning in store.superseded():
        progress.warn(warning)
    return store


def measured_wavelengths(store: Store) -> list[Wavelength]:
    """For each band whose calibrators have a ``wavelength_um``."""
    records = (night.provenance["calibration"] for night in store.current_nights())
    shown = (record.get("wavelengths_um", {}) for record in records)
    return compare_wavelengths(shown, store.recipe.config.passband)


def tell_wavelengths(store: Store, progress: Progress) -> None:
    """The measured effective wavelengths beside the assumed ones; a warning if they disagree."""
    for each in measured_wavelengths(store):
        if each.disagrees:
            progress.warn(
                f"{store.folder}: {each}. Diameters scale with it; if the scan speed is right, set "
                f"{each.band.lower()}_wavelength_um in [passband] and run `calibrate --config FILE`"
            )
        else:
            progress.say(str(each))


def _tell_of_calibrators(store: Store, progress: Progress) -> None:
    if not store.joint or not store.is_settled():
        return
    stars, path = read_solution(store.folder).stars, store.folder / CALIBRATORS
    progress.say(f"Calibrated jointly; the calibrators are in {path}")
    bad = [
        f"calibrator {star['target']} is {star['status']} in {star['band']}; see {path}"
        for star in stars
        if not BAD_STAR.isdisjoint(split_status(star["status"]))
    ]
    for line in at_most(bad, where=str(path)):
        progress.warn(line)


def _cautions(store: Store, nights: list[StoredNight]) -> list[str]:
    """Warn of settings and lists that did nothing, unknown diameters, and outdated methods."""
    unused = _unmatched_settings(store, nights) + _unused_lists(store, nights)
    versions = store.superseded() + _model_of_another_method(store) + _stood_in(store, nights)
    versions += _lost(store, nights)
    advice = _without_diameter(nights) + _better_by_optimal(store, nights)
    advice += at_most(spectrum_warnings(nights), where="the nights' provenance.json")
    return unused + advice + versions


def _conflicts(nights: list[StoredNight]) -> list[str]:
    return [
        f"{path}: {conflict}"
        for night in nights
        for path, conflict, *_ in night.provenance.get("conflicts", ())
    ]


def _same_counts(nights: list[StoredNight]) -> list[str]:
    """Nothing tells which of the two times is true, so neither observation is left out."""
    first: dict[str, str] = {}
    lines = []
    for night in nights:
        for file, fingerprint in night.provenance.get("fingerprints", {}).items():
            path = night.provenance["groups"].get(file, [file])[0]
            if fingerprint and (earlier := first.setdefault(fingerprint, path)) != path:
                lines.append(
                    f"{path}: has the same counts as {earlier}, to judge by its μ² and error, but "
                    "another time; move the one whose time is wrong away from the raw files, and "
                    "reduce again"
                )
    return lines


def _better_by_optimal(store: Store, nights: list[StoredNight]) -> list[str]:
    if store.recipe.estimator != "paper" or not (count := sum(map(_count_for_optimal, nights))):
        return []
    return [
        f"the paper's estimator may be biased by more than its error in {count} of the "
        "observations; publish from `reduce --estimator optimal`"
    ]


def _count_for_optimal(night: StoredNight) -> int:
    """Count the observations whose flags cast doubt on the paper's estimator."""
    counts = night.provenance["counts"]
    if counts.get("scans") or not counts.get("for_optimal"):
        return counts.get("for_optimal", 0)
    # A table of μ² was not made by the folder's recipe, so only its rows can name the estimator.
    statuses = (row["status"] for row in night.rows() if row["estimator"] == "paper")
    return sum(not CURED_BY_OPTIMAL.isdisjoint(split_status(status)) for status in statuses)


def _lost(store: Store, nights: list[StoredNight]) -> list[str]:
    if not (lost := [night.name for night in nights if lost_by_kernels(night)]):
        return []
    return [
        f"{store.folder}: a fault of an earlier release lost sound scans of the nights "
        f"{some(lost)}; run `reduce` on their raw files again"
    ]


def _stood_in(store: Store, nights: list[StoredNight]) -> list[str]:
    counts = [(night, night.provenance["counts"].get(BY_REFERENCE, 0)) for night in nights]
    if not (total := sum(count for _, count in counts)):
        return []
    versions = next(night for night, count in counts if count).provenance["versions"]
    return [
        f"{store.folder}: JAX gave no finite result for {plural(total, 'sound observation')}, so "
        f"the slower NumPy reference was used; see `{BY_REFERENCE}` in the status column. The "
        f"results are sound, but please report this with vinci-jax {versions['vinci-jax']} and "
        f"jax {versions.get('jax')}"
    ]


def _model_of_another_method(store: Store) -> list[str]:
    """Its features share no noise with μ², so it adds no bias; but its gain is no longer known."""
    recipe = store.recipe
    if not recipe.config.selection.model:
        return []
    trained_on = parse_model(recipe.config.selection.model).method_version
    if trained_on == recipe.method_version:
        return []
    return [
        f"{store.folder}: its model was trained on version {trained_on} of the {recipe.estimator} "
        f"estimator, and may worsen the weights of version {recipe.method_version}; `train` "
        "another on these results"
    ]


def _unmatched_settings(store: Store, nights: list[StoredNight]) -> list[str]:
    records = [night.provenance["calibration"] for night in nights]
    settings = store.recipe.config.calibration
    stars = {key for record in records for key in record.get("names", ())}
    named = {
        "[calibration] calibrators": settings.calibrators,
        "[calibration] science": settings.science,
        "[stars]": tuple(star.name for star in store.recipe.config.stars),
    }
    return [
        f"{name!r} in {setting} matches no observation; check its spelling"
        for setting, names in named.items()
        for name in names
        if identity(name) not in stars
    ] + at_most(unmatched_exclusions(settings.exclude, nights), where="[calibration] exclude")


def _without_diameter(nights: list[StoredNight]) -> list[str]:
    causes: dict[str, str] = {}
    for night in nights:
        causes |= night.provenance["calibration"].get("no_diameter", {})
    lines = [f"calibrator {star} was not used: {why}" for star, why in causes.items() if why]
    if unknown := sorted(star for star, why in causes.items() if not why):
        lines.append(
            f"no diameter is known for the calibrators {', '.join(unknown)}; "
            "give them with --calibrators FILE"
        )
    return lines


def _unused_lists(store: Store, nights: list[StoredNight]) -> list[str]:
    used = {each for night in nights for each in night.provenance["calibration"].get("sources", ())}
    return [
        f"{path}: no observed star takes its entry from this file; check the names in it"
        for path in store.description["calibrators"]
        if not any(Path(path).name in source for source in used)
    ]
