"""``export``: each star's V² from every night, in one OIFITS file."""

from pathlib import Path

from vinci_jax.archive.cautions import open_whole
from vinci_jax.archive.omissions import tell_omissions
from vinci_jax.base.arguments import PathLike, as_path
from vinci_jax.base.errors import explained
from vinci_jax.base.files import replace_file
from vinci_jax.base.progress import Progress, reporting
from vinci_jax.base.status import is_doubtful
from vinci_jax.base.words import file_stem
from vinci_jax.calibration.stars.grouping import choose_stars, identified
from vinci_jax.fitting.selection import measured_stars, stars_of
from vinci_jax.oifits.writing import oifits_bytes
from vinci_jax.raw.streams import read_start
from vinci_jax.store.folder import Store


def export_results(
    results: PathLike,
    target: str | None = None,
    *,
    out: PathLike | None = None,
    progress: bool | Progress = True,
) -> list[Path]:
    """Write an OIFITS file for ``target``, or for each star, and give their paths.

    They go to ``out``, which defaults to ``targets`` in the result folder.
    """
    with explained(), reporting(progress) as told:
        store = open_whole(as_path("results", results), told)
        folder = store.folder / "targets" if out is None else as_path("out", out)
        return _export_targets(store, target, folder, told)


def _export_targets(store: Store, target: str | None, folder: Path, told: Progress) -> list[Path]:
    paths: list[Path] = []
    config = store.recipe.config
    stars = stars_of(store.rows(), config)
    chosen = choose_stars(stars, target) if any(stars) else []
    for star in chosen:
        if content := oifits_bytes(identified(star), config):
            folder.mkdir(parents=True, exist_ok=True)
            paths.append(folder / f"{file_stem(star.name)}.oifits")
            replace_file(paths[-1], content)
    # The store's own folder holds nothing that the results no longer support.
    if target is None and folder == store.folder / "targets":
        for path in set(folder.glob("*.oifits")) - set(paths):
            if b"PROCSOFT= 'vinci-jax" in read_start(path, 2880):
                path.unlink()
                told.say(f"{path} was removed: no star of that name has a V² now")
    if not paths:
        measured_stars(stars, target)  # Raises, with the reason why there is no V².
    tell_omissions(store.folder, chosen, stars.get("") if target is None else None, told)
    points = [row for star in chosen for row in star.rows if row["v2"] is not None]
    if flagged := sum(is_doubtful(row["status"]) for row in points):
        told.say(f"{flagged} of the {len(points)} points are doubtful, and have FLAG set")
    return paths
