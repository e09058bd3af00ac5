"""``export``: each star's V² from every night, in one OIFITS file or one table."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

from vinci_jax.archive.warnings import open_whole
from vinci_jax.base.arguments import PathLike, as_path
from vinci_jax.base.errors import InputError, explained
from vinci_jax.base.files import replace_file
from vinci_jax.base.progress import Progress, reporting
from vinci_jax.base.words import file_stem
from vinci_jax.calibration.stars.grouping import Star, choose_stars, identified
from vinci_jax.calibration.statement import Statements
from vinci_jax.config import Config
from vinci_jax.fitting.selection import measured_stars, stars_of
from vinci_jax.oifits.writing import oifits_bytes
from vinci_jax.products.latex import LATEX_MARK, latex_bytes
from vinci_jax.products.sources import statements_of, tell_omissions
from vinci_jax.products.v2_table import CSV_MARK, csv_bytes
from vinci_jax.schema.status import is_doubtful
from vinci_jax.store.folder import TARGETS, Store
from vinci_jax.store.published import Publication

_HEADER_BYTES = 2880


class _Format(NamedTuple):
    suffix: str
    content: Callable[[Star, Config, Statements], bytes | None]
    mark: bytes
    """Near the start of every such file of ours."""
    flagging: str


_FORMATS = {
    "oifits": _Format(
        ".oifits",
        lambda star, config, statements: oifits_bytes(identified(star), config, statements),
        b"PROCSOFT= 'vinci-jax",
        "have FLAG set",
    ),
    "csv": _Format(
        ".csv",
        csv_bytes,
        CSV_MARK,
        "are True under flagged",
    ),
    "latex": _Format(
        ".tex",
        latex_bytes,
        LATEX_MARK,
        "have an asterisk",
    ),
}


def export_results(
    results: PathLike,
    target: str | None = None,
    *,
    out: PathLike | None = None,
    format: str = "oifits",
    progress: bool | Progress = True,
) -> list[Path]:
    """Write a file of V² for ``target``, or for each star, and give their paths.

    ``format`` is ``oifits``, ``csv``, or ``latex`` for a table to ``\\input`` into a paper. The
    files go to ``out``, which defaults to ``targets`` in the result folder.
    """
    if not isinstance(format, str) or format.lower() not in _FORMATS:
        raise InputError(f"format is {format!r}; give one of {', '.join(_FORMATS)}")
    with explained(), reporting(progress) as told:
        store = open_whole(as_path("results", results), told)
        folder = store.folder / TARGETS if out is None else as_path("out", out)
        publication, name = Publication(store), format.lower()
        paths = _export_targets(store, target, folder, _FORMATS[name], told)
        publication.record(paths, "export" if name == "oifits" else f"export --format {name}")
        return paths


def _export_targets(
    store: Store, target: str | None, folder: Path, kind: _Format, told: Progress
) -> list[Path]:
    paths: list[Path] = []
    config, rows = store.recipe.config, store.rows()
    stars, statements = stars_of(rows, config), statements_of(store, rows)
    chosen = choose_stars(stars, target) if any(stars) else []
    stems = _stems(star.name for star in stars.values())
    for star in chosen:
        if content := kind.content(star, config, statements):
            path = folder / f"{stems[star.name]}{kind.suffix}"
            # A table under a star's name may well be the user's own work.
            if kind.suffix != ".oifits" and _is_ours(path, kind) is False:
                told.problem(f"{path}: exists and is not a table of ours; move it, or give --out")
                continue
            try:
                folder.mkdir(parents=True, exist_ok=True)
                replace_file(path, content)
            except OSError as error:
                raise InputError(
                    f"{path}: cannot be written ({error.strerror}); give another folder with --out"
                ) from None
            paths.append(path)
    # The store's own folder holds nothing that the results no longer support.
    if target is None and folder == store.folder / TARGETS:
        for path in sorted(set(folder.glob(f"*{kind.suffix}")) - set(paths)):
            if _is_ours(path, kind):
                path.unlink()
                told.say(f"{path} was removed: no star of that name has a V² now")
    if not paths:
        measured_stars(stars, target)  # Raises if that is for want of a V², with the reason.
    tell_omissions(store.folder, chosen, stars.get("") if target is None else None, told)
    points = [row for star in chosen for row in star.rows if row["v2"] is not None]
    if flagged := sum(is_doubtful(row["status"]) for row in points):
        told.say(f"{flagged} of the {len(points)} points are doubtful, and {kind.flagging}")
    if statements.of(points).simulated:
        told.say("These files hold simulated data, and say so")
    return paths


def _stems(names: Iterable[str]) -> dict[str, str]:
    """Distinct even where the file system ignores case, or a name looks like another's stem."""
    stems, taken = {}, set()
    for name in sorted(names):
        stem = file_stem(name)
        while stem.lower() in taken:
            stem += "_"
        stems[name] = stem
        taken.add(stem.lower())
    return stems


def _is_ours(path: Path, kind: _Format) -> bool | None:
    """``None`` if there is no such file, or it is empty."""
    if not path.is_file():
        return None
    with path.open("rb") as file:
        start = file.read(_HEADER_BYTES)
    return kind.mark in start if start else None
