"""The V² of a calibrator, from the other calibrators alone."""

from dataclasses import replace

from vinci_jax.archive.calibration import needs_calibration
from vinci_jax.archive.calibrator_files import choose_files
from vinci_jax.base.errors import InputError
from vinci_jax.base.names import identity, star_key
from vinci_jax.base.progress import Progress
from vinci_jax.base.rows import Row
from vinci_jax.calibration.bracketing import calibrate_rows
from vinci_jax.calibration.catalogues.library import load_calibrators
from vinci_jax.calibration.roles import star_keys
from vinci_jax.store.folder import Store


def rows_to_fit(store: Store, target: str | None, progress: Progress) -> list[Row]:
    """The stored rows; or, if ``target`` is a calibrator, its rows calibrated as a target's."""
    rows, config = store.rows(), store.recipe.config
    if target is None:
        return rows
    key = star_key(target)
    own = [row for row in rows if star_key(row["target"] or "") == key]
    if not any(row["role"] == "calibrator" for row in own):
        return rows
    name = own[0]["target"]
    library = load_calibrators(choose_files((), store.folder, lambda _: None), config)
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
        keys = {each for row in own for each in star_keys(row, calibrators.find(row))}
        settings = replace(
            config.calibration,
            calibrators=tuple(x for x in config.calibration.calibrators if identity(x) not in keys),
            science=(*config.calibration.science, *sorted(keys)),
        )
        nights = {row["night"] for row in own}
        near = [row for row in rows if row["night"] in nights]
        rows = calibrate_rows(near, calibrators, replace(config, calibration=settings))
    rows = [row for row in rows if star_key(row["target"] or "") == key]
    if all(row["v2"] is None for row in rows):
        raise InputError(
            f"nothing to fit. {name} is a calibrator, and no other calibrator gives it a V²; add "
            "one that was observed near it with `calibrate --calibrators FILE`"
        )
    return rows
