"""What ``inspect`` prints."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from vinci_jax.base.words import at_most, plural
from vinci_jax.schema.status import MEANINGS

Report = dict[str, Any]
_REMARKS = ("contradictions", "corrections", "unread")
_MOST_LINES, _MOST_WAYS = 10, 5
_NUMBER = re.compile(r"(?<![\w.])(\d+(?:,\d{3})*(?:\.\d+)?)")


def summary(report: Report) -> Iterator[str]:
    """The counts, each way in which files are read, and then whatever is unusual."""
    files = [each for each in report["files"] if each.get("inferred")]
    observations = report["observations"]
    nights = sorted({each["night"] for each in files})
    span = " to ".join(dict.fromkeys(nights[:1] + nights[-1:]))
    yield (
        f"{plural(len(files), 'file')} read, {plural(len(observations), 'observation')} on "
        f"{plural(len(nights), 'night')}" + (f": {span}" if span else "")
    )
    stars = Counter(each["target"] or "no name" for each in observations)
    if stars:
        listed = (f"{name} ({count})" for name, count in stars.most_common())
        yield f"Stars: {', '.join(at_most(listed, _MOST_LINES))}"
    if files:
        yield "How the files are read:"
    for name in dict.fromkeys(name for each in files for name in each["inferred"]):
        for rank, way in enumerate(at_most(_ways(files, name), _MOST_WAYS)):
            yield f"  {'' if rank else name:8} {way}"
    for lines in (_cards(report), _flags(observations), *_left_out(report)):
        yield from at_most(lines, _MOST_LINES)
    yield "--all shows every file and observation, and a layout to edit."


def in_full(report: Report) -> Iterator[str]:
    """Every file, every observation and the layout."""
    for file in report["files"]:
        yield f"{file['path']} (compression: {file.get('compression', 'unknown')})"
        for hdu in file["hdus"]:
            columns = ", ".join(" ".join(filter(None, each.values())) for each in hdu["columns"])
            table = f": {plural(hdu['rows'], 'row')} of {columns}" if columns else ""
            yield f"  {'HDU':8} {hdu['name']}{table}"
        if header := file.get("header"):
            values = (f"{name} = {value}" for name, value in header.items() if name not in _REMARKS)
            yield f"  {'header':8} {', '.join(values)}"
            yield from (f"  {'card':8} {x}" for name in _REMARKS for x in header.get(name, ()))
        yield from (f"  {name:8} {text}" for name, text in file.get("inferred", {}).items())
        yield ""
    yield f"Observations: {len(report['observations'])}"
    for each in report["observations"]:
        yield f"  {each['night']} {each['target']} {' '.join(each['flags'])}".rstrip()
        for kind, path in each["files"].items():
            yield f"    {kind:7}{path}" + (" (borrowed)" if kind in each["borrowed"] else "")
    for lines in _left_out(report):
        yield from lines
    yield f"\n{report['layout']}"


def _ways(files: list[Report], name: str) -> Iterator[str]:
    """Files whose evidence differs only in its numbers share a line, which gives their ranges."""
    alike = defaultdict(list)
    for file in files:
        if text := file["inferred"].get(name):
            alike[tuple(_NUMBER.split(text)[::2])].append(file)
    for members in sorted(alike.values(), key=len, reverse=True):
        pieces = (_NUMBER.split(each["inferred"][name]) for each in members)
        line = "".join(_range(set(each)) for each in zip(*pieces, strict=True))
        if len(members) < len(files):
            line += f" ({_which([each['path'] for each in members])})"
        yield line


def _range(texts: set[str]) -> str:
    if len(texts) == 1:
        return texts.pop()
    ordered = sorted(texts, key=lambda text: float(text.replace(",", "")))
    return f"{ordered[0]}–{ordered[-1]}"


def _cards(report: Report) -> Iterator[str]:
    paths = defaultdict(list)
    for file in report["files"]:
        for text in (x for name in _REMARKS for x in file.get("header", {}).get(name, ())):
            paths[text].append(file["path"])
    return (f"Header: {text} ({_which(each)})" for text, each in paths.items())


def _flags(observations: list[Report]) -> Iterator[str]:
    paths = defaultdict(list)
    for each in observations:
        for code in each["flags"]:
            paths[code].append(each["files"]["on"])
    for code, files in paths.items():
        yield f"Flag {code} ({_which(files, 'observation')}): {MEANINGS.get(code, '')}"


def _left_out(report: Report) -> list[list[str]]:
    failures_first = sorted(report["problems"], key=lambda each: not each["failed"])
    return [
        [f"Conflict: {each['file']}: {each['conflict']}" for each in report["conflicts"]],
        [f"Not used: {each['file']}: {each['problem']}" for each in failures_first],
        [f"Not FITS: {path}" for path in report["passed_over"]],
    ]


def _which(paths: list[str], unit: str = "file") -> str:
    return Path(paths[0]).name if len(paths) == 1 else plural(len(paths), unit)
