"""The record of the files that were made from a result folder, and which of them are stale."""

import contextlib
import json
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from vinci_jax.base.words import some
from vinci_jax.store.checksums import checksum
from vinci_jax.store.folder import CATALOGUE, REPORT, TARGETS, Store
from vinci_jax.store.recipe import digest

_RECORDS = ".published"
"""It has a record for each file, so that commands which run at the same time need no lock."""
_USUAL_PLACES = {
    CATALOGUE: "fit",
    f"{TARGETS}/*.oifits": "export",
    f"{TARGETS}/*.csv": "export --format csv",
    f"{TARGETS}/*.tex": "export --format latex",
    f"{REPORT}/index.html": "report",
}
"""Where a release that kept no record left its files."""


class _Record(NamedTuple):
    path: str
    """From the result folder if the file is inside it, so that the two can move together."""
    command: str
    results: str = ""
    """The fingerprint of the results that the file was made from."""
    checksum: str = ""


class Publication:
    """The results as they are now. Make it before reading them, in case they change meanwhile."""

    def __init__(self, store: Store) -> None:
        self._folder, self._results = store.folder.resolve(), _fingerprint(store)

    def record(self, paths: Iterable[Path], command: str) -> None:
        """Note that ``command`` made these files, unless the result folder is read-only."""
        records = self._folder / _RECORDS
        with contextlib.suppress(OSError):
            records.mkdir(exist_ok=True)
            for path in map(Path.resolve, paths):
                inside = path.is_relative_to(self._folder)
                name = str(path.relative_to(self._folder) if inside else path)
                record = _Record(name, command, self._results, checksum(path.read_bytes()))
                (records / f"{digest(name)}.json").write_text(json.dumps(record._asdict()), "ascii")


def stale_warnings(store: Store) -> list[str]:
    """Return a warning for each command whose files were made from other results than these."""
    if not (records := _records(store.folder)):
        return []
    results, stale = _fingerprint(store), defaultdict(list)
    for record in records:
        if record.results != results:
            path = store.folder / record.path
            # A file that is gone, or that another program has replaced, misleads nobody.
            with contextlib.suppress(OSError):
                content = path.read_bytes()
                if checksum(content) == record.checksum:
                    stale[record.command, "stale, made from earlier results"].append(path)
                elif b"vinci-jax" in content:
                    stale[record.command, "perhaps stale, not known to match the results"].append(
                        path
                    )
    return [
        f"{some(paths, 3)}: {verdict} in {store.folder}; run `{command}` again, with the "
        "same options"
        for (command, verdict), paths in stale.items()
    ]


def _records(folder: Path) -> list[_Record]:
    records = [
        _Record(str(path.relative_to(folder)), command)
        for pattern, command in _USUAL_PLACES.items()
        for path in folder.glob(pattern)
    ]
    for path in folder.glob(f"{_RECORDS}/*.json"):
        with contextlib.suppress(OSError, ValueError, TypeError):
            records.append(_Record(*map(str, _Record(**json.loads(path.read_bytes())))))
    return sorted({record.path: record for record in records}.values())


def _fingerprint(store: Store) -> str:
    """Return a digest of the rows, and of the settings: a fit takes its spectra from those."""
    nights = [night.fingerprint() for night in store.current_nights()]
    return digest([nights, store.recipe.to_json()])
