"""The points that ``fit`` finds in result folders, OIFITS files and tables of V², star by star."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from vinci_jax.archive.updating.kept_lists import (
    library_of,
    recorded_lists,
)
from vinci_jax.archive.updating.night import needs_calibration, survey
from vinci_jax.archive.warnings import tell_wavelengths
from vinci_jax.base.errors import InputError
from vinci_jax.base.names import identity
from vinci_jax.base.progress import Progress, reporting
from vinci_jax.base.words import counted, plural, some
from vinci_jax.calibration.bracketing import calibrate_rows
from vinci_jax.calibration.stars.grouping import Star, find_star, stars_in
from vinci_jax.calibration.statement import Statements
from vinci_jax.config.calibration import CalibrationSettings
from vinci_jax.fitting.points import Datum
from vinci_jax.fitting.selection import by_star, data_of, measured_stars, stars_of, without_v2
from vinci_jax.products.oifits_points import read_oifits
from vinci_jax.products.typed_v2 import SUFFIXES, Unstated, read_v2_table
from vinci_jax.raw.night.discovery import STORE_MARK
from vinci_jax.schema.columns import Row
from vinci_jax.store.folder import Store
from vinci_jax.store.night import OIFITS
from vinci_jax.store.solution import read_solution

_FITS_NAME = re.compile(r"(fits|\.fit|\.fts)(\.\w{1,4})?$", re.IGNORECASE)


def tell_omissions(folder: Path, chosen: list[Star], unnamed: Star | None, told: Progress) -> None:
    """Calibrators have no V² by design, and are passed over."""
    for star in chosen:
        for remark in star.remarks:
            told.say(remark)
    lacking = {star.name: reasons for star in chosen if (reasons := without_v2(star))}
    if lacking:
        total = sum(lacking.values(), Counter[str]())
        names = [f"{name} ({each.total()})" for name, each in lacking.items()]
        count = plural(total.total(), "observation of a target has", "observations of targets have")
        told.say(
            f"{folder}: {count} no V² and {_is(total.total())} left out "
            f"({counted(total)}): {some(names)}"
        )
    if unnamed:
        count = plural(len(unnamed.rows), "observation names", "observations name")
        told.warn(
            f"{folder}: {count} no star and {_is(len(unnamed.rows))} left out, such as "
            f"{unnamed.rows[0]['file']}; name the star in their headers"
        )


def _is(count: int) -> str:
    return "is" if count == 1 else "are"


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


class Sources:
    """What went wrong with a file is kept in ``failures``, and the others are read."""

    def __init__(
        self,
        target: str | None,
        progress: Progress,
        band: str | None = None,
        wavelength_um: float | None = None,
    ) -> None:
        """The target, the band and the wavelength serve a table that does not state them."""
        self._unstated = Unstated(target, band, wavelength_um)
        self._unstated.check()
        self.failures: list[str] = []
        self._target, self._progress = target, progress
        self._settled: set[Path] = set()
        self._radius_arcsec = CalibrationSettings().match_radius_arcsec

    def read(
        self, given: Sequence[Path], on_open: Callable[[Store], None]
    ) -> list[tuple[Star, list[Datum]]]:
        """Return each star with its points. ``on_open`` is called with each result folder."""
        sources = [each for path in given for each in self._expanded(path)]
        if (self._unstated.band or self._unstated.wavelength_um) and not any(
            map(_is_table, sources)
        ):
            raise InputError("--band and --wavelength are for a table of V²; leave them out")
        data: list[Datum] = []
        for source in sources:
            try:
                if _is_table(source):
                    data += self._from_table(source)
                elif not source.is_dir():
                    data += self._from_file(source)
                else:
                    on_open(store := Store(source))
                    if len(sources) == 1:
                        return self._from_store(store, alone=True)
                    data += [x for _, own in self._from_store(store, alone=False) for x in own]
            except InputError as error:
                named = str(error).startswith(str(source))
                self.failures.append(str(error) if named else f"{source}: {error}")
        stars = by_star(data, self._target, self._radius_arcsec) if data else []
        for remark in dict.fromkeys(each for star, _ in stars for each in star.remarks):
            self._progress.say(remark)
        return stars

    def _expanded(self, source: Path) -> list[Path]:
        """A folder that is no store stands for the OIFITS files in it."""
        if not source.is_dir() or (source / STORE_MARK).exists():
            return [source]
        held = sorted(source.glob("*"))
        files = [path for path in held if _FITS_NAME.search(path.name)]
        if files and (others := [path.name for path in held if path not in files]):
            self._progress.say(
                f"{source}: {len(others)} entries are not named as FITS files and were not read, "
                f"such as {others[0]}"
            )
        return files or [source]

    def _from_table(self, source: Path) -> list[Datum]:
        with reporting(self._progress):
            data, refusals = read_v2_table(source, self._unstated)
        self.failures += refusals
        return data

    def _from_file(self, source: Path) -> list[Datum]:
        # A night's OIFITS file is no more to be trusted than the store that it lies in.
        folder = source.absolute().parent.parent.parent
        if source.name == OIFITS and folder not in self._settled and (folder / STORE_MARK).exists():
            Store(folder).check_settled()
            self._settled.add(folder)
        with reporting(self._progress):
            content = read_oifits(source)
        self.failures += [f"{source}: {each}" for each in content.broken]
        if content.other_tables:
            self._progress.say(
                f"{source}: only V² are fitted, so these tables are not used: "
                + counted(content.other_tables)
            )
        if unusable := Counter(each.unusable for each in content.data if each.unusable):
            self._progress.warn(
                f"{source}: {unusable.total()} of its {len(content.data)} points cannot be used: "
                + counted(unusable)
            )
        return content.data

    def _from_store(self, store: Store, alone: bool) -> list[tuple[Star, list[Datum]]]:
        source, target, progress = store.folder, self._target, self._progress
        config = store.recipe.config
        self.failures += map(str, store.left_out())
        for warning in store.superseded():
            progress.warn(warning)
        tell_wavelengths(store, progress)
        self._radius_arcsec = min(self._radius_arcsec, config.calibration.match_radius_arcsec)
        rows = rows_to_fit(store, target, progress)
        stars = stars_of(rows, config)
        # Another source may know the star by the name asked for, and this one by another.
        elsewhere = target is not None and not alone and not find_star(stars, target)
        chosen = measured_stars(stars, None if elsewhere else target)
        if not elsewhere:
            tell_omissions(source, chosen, stars.get("") if target is None else None, progress)
        # A calibrator that is fitted comes without the others' rows, and from another solution.
        as_stored = any(row["role"] == "calibrator" for row in rows)
        statements = statements_of(store, rows if as_stored else store.rows(), as_stored)
        found = ((star, data_of(star, config, str(source), statements)) for star in chosen)
        return [(star, own) for star, own in found if own]


def _is_table(source: Path) -> bool:
    return source.suffix.lower() in SUFFIXES and not source.is_dir()


def statements_of(store: Store, rows: Sequence[Row], as_stored: bool = True) -> Statements:
    """For points among the store's ``rows``."""
    nights = store.current_nights()
    solved = read_solution(store.folder).stars if as_stored and nights[0].solution else []
    return Statements(rows, [night.provenance for night in nights], store.recipe.config, solved)
