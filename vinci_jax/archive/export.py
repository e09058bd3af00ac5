"""``export``: each star's V² from every night, in one OIFITS file."""

from collections import defaultdict
from pathlib import Path

from vinci_jax.archive.cautions import open_whole
from vinci_jax.base.arguments import PathLike, as_path
from vinci_jax.base.errors import explained
from vinci_jax.base.files import replace_file
from vinci_jax.base.names import star_key
from vinci_jax.base.progress import Progress, reporting
from vinci_jax.base.words import file_stem
from vinci_jax.fitting.fit import data_from_rows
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
        return _export_targets(store, target, folder)


def _export_targets(store: Store, target: str | None, folder: Path) -> list[Path]:
    paths: list[Path] = []
    rows, config = store.rows(), store.recipe.config
    stars = defaultdict(list)
    for row in rows:
        if (key := star_key(row["target"] or "")) and (target is None or key == star_key(target)):
            stars[key].append(row)
    for members in stars.values():
        if content := oifits_bytes(members, config):
            folder.mkdir(parents=True, exist_ok=True)
            paths.append(folder / f"{file_stem(members[0]['target'])}.oifits")
            replace_file(paths[-1], content)
    # The store's own folder holds nothing that the results no longer support.
    if target is None and folder == store.folder / "targets":
        for path in set(folder.glob("*.oifits")) - set(paths):
            if b"PROCSOFT= 'vinci-jax" in read_start(path, 2880):
                path.unlink()
    if not paths:
        data_from_rows(rows, config, target)  # Raises, with the reason why there is no V².
    return paths
