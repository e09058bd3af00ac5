"""The V² of a calibrator, from the other calibrators alone."""

from dataclasses import replace

from vinci_jax.archive.calibrate.kept_lists import (
    library_of,
    recorded_lists,
)
from vinci_jax.archive.calibrate.night import needs_calibration, survey
from vinci_jax.base.errors import InputError
from vinci_jax.base.names import identity
from vinci_jax.base.progress import Progress
from vinci_jax.base.rows import Row
from vinci_jax.calibration.bracketing import calibrate_rows
from vinci_jax.calibration.stars.grouping import find_star, stars_in
from vinci_jax.store.folder import Store


def rows_to_fit(store: Store, target: str | None, progress: Progress) -> list[Row]:
    """The stored rows; or, if ``target`` is a calibrator, its rows calibrated as a target's."""
    rows, config = store.rows(), store.recipe.config
    radius_arcsec = config.calibration.match_radius_arcsec
    star = None if target is None else find_star(stars_in(rows, radius_arcsec), target)
    if not star or not any(row["role"] == "calibrator" for row in star.rows):
        return rows
    name, own = star.name, star.rows
    library = library_of(recorded_lists(store), config)
    survey(store.current_nights(), library)
    if any(needs_calibration(night, library, config) for night in store.current_nights()):
        progress.warn(
            f"{store.folder}: was calibrated with other lists or by another release, and {name} is "
            "fitted with the present ones; run `calibrate` to bring the rest up to date"
        )
    calibrators = library.for_stars(rows)
    progress.say(f"{name} is a calibrator: its V² come from the other calibrators alone")
    if store.joint:
        from vinci_jax.calibration.joint.solution import calibrator_as_target

        rows = calibrator_as_target(rows, calibrators, config, name)
    else:
        keys = set(map(identity, (name, *star.aliases)))
        settings = replace(
            config.calibration,
            calibrators=tuple(x for x in config.calibration.calibrators if identity(x) not in keys),
            science=(*config.calibration.science, *sorted(keys)),
        )
        nights = {row["night"] for row in own}
        near = [row for row in rows if row["night"] in nights]
        rows = calibrate_rows(near, calibrators, replace(config, calibration=settings))
    again = find_star(stars_in(rows, radius_arcsec), name)
    rows = again.rows if again else []
    if all(row["v2"] is None for row in rows):
        raise InputError(
            f"nothing to fit. {name} is a calibrator, and no other calibrator gives it a V²; add "
            "one that was observed near it with `calibrate --calibrators FILE`"
        )
    return rows
