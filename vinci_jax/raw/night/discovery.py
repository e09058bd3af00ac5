"""Finding the raw files under any folder tree, and sorting them into nights by their headers."""

import os
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

from vinci_jax.base.errors import InputError, Problem
from vinci_jax.instrument.geometry import night_of
from vinci_jax.raw.compression.streams import FITS_NAME, read_start
from vinci_jax.raw.fits.hdus import BLOCK, is_tar
from vinci_jax.raw.header.primary import FileHeader, read_file_header
from vinci_jax.raw.layout import Layout

PathLike = str | os.PathLike[str]
Copies = tuple[FileHeader, ...]
"""The copies of one file, in the order in which they are tried."""

STORE_MARK, PACK_MARK, PACKED_NIGHT_MARK = "store.json", "pack.json", "packed-night.json"
_SAME_TIME_DAYS = 2e-3 / 86400


def find_files(paths: PathLike | Iterable[PathLike]) -> tuple[list[Path], list[Problem]]:
    """Every file once, sorted. Hidden files, partial downloads, results and packs are skipped."""
    files, _, problems = find_inputs(paths)
    return files, problems


def find_inputs(
    paths: PathLike | Iterable[PathLike],
) -> tuple[list[Path], list[Path], list[Problem]]:
    """The same, with the folders of packs and of packed nights in between."""
    files: set[Path] = set()
    packs: list[Path] = []
    problems: list[Problem] = []
    for given in [paths] if isinstance(paths, str | os.PathLike) else paths:
        path = Path(os.path.abspath(given))  # noqa: PTH100 (a link keeps its own name)
        if path.is_dir():
            files.update(_walk(path, packs, problems))
        elif path.is_file():
            files.add(path)
        else:
            problems.append(Problem(str(given), "is neither a file nor a folder; check the path"))
    return sorted(files), list(dict.fromkeys(packs)), problems


def examine(path: Path, layout: Layout) -> FileHeader | Problem | None:
    """A file's header, or why it has none; ``None`` for what was never meant to be FITS."""
    try:
        return read_file_header(path, layout)
    except InputError as error:
        return Problem(str(path), str(error)) if looks_like_fits(path) else None


def by_night(headers: Iterable[FileHeader]) -> dict[str, list[Copies]]:
    """Each night's files in time order, with the copies of a file together."""
    nights: dict[str, list[FileHeader]] = defaultdict(list)
    for header in sorted(headers, key=lambda each: (each.mjd, each.arcfile, each.path)):
        nights[night_of(header.mjd)].append(header)
    return {night: _with_copies(members) for night, members in nights.items()}


def _with_copies(headers: list[FileHeader]) -> list[Copies]:
    files: list[list[FileHeader]] = []
    by_arcfile: dict[str, list[FileHeader]] = {}
    for header in headers:
        copies = by_arcfile.get(header.arcfile)
        if copies is None:
            last = files[-1][-1] if files else None
            unnamed = last is not None and not (last.arcfile and header.arcfile)
            if not (last and unnamed and header.mjd - last.mjd < _SAME_TIME_DAYS):
                files.append([])
            copies = files[-1]
        copies.append(header)
        if header.arcfile:
            by_arcfile[header.arcfile] = copies
    return [
        tuple(sorted(copies, key=lambda each: (not each.arcfile, each.path))) for copies in files
    ]


def looks_like_fits(path: Path) -> bool:
    """By its name or its first bytes. A tar archive does if it begins with a FITS file."""
    if FITS_NAME.search(path.name):
        return True
    try:
        start = read_start(path, 2 * BLOCK)
    except InputError:
        return True
    return start.startswith(b"SIMPLE") or (is_tar(start) and b".fits" in start.lower())


def _walk(root: Path, packs: list[Path], problems: list[Problem]) -> Iterable[Path]:
    def report(error: OSError) -> None:
        problem = f"cannot be listed ({error.strerror}); check the folder's rights"
        problems.append(Problem(str(error.filename), problem))

    visited = set()
    for folder, folders, names in os.walk(root, onerror=report, followlinks=True):
        real = os.path.realpath(folder)
        if real in visited:
            folders.clear()
            continue
        visited.add(real)
        marks = {PACK_MARK, PACKED_NIGHT_MARK}.intersection(names)
        if marks:
            packs.append(Path(folder))
            names = [name for name in names if name not in marks and not name.endswith(".arrow")]
        results = {"nights"} if marks or STORE_MARK in names else set()
        folders[:] = sorted(name for name in folders if name[0] != "." and name not in results)
        for name in names:
            path = Path(folder, name)
            if name[0] == "." or name.endswith((".part", ".oifits")):
                continue
            if path.is_file():
                yield path
            elif FITS_NAME.search(name):
                problems.append(Problem(str(path), "is a broken link or not a file; mend it"))
