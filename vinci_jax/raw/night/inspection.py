"""What raw files hold, and how they would be read and grouped."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

from vinci_jax.base.errors import InputError, Problem
from vinci_jax.config import Config
from vinci_jax.raw.compression.streams import packing, read_whole
from vinci_jax.raw.fits.hdus import read_hdus
from vinci_jax.raw.header.primary import FileHeader
from vinci_jax.raw.layout import Layout, rounded_step
from vinci_jax.raw.night.discovery import find_files
from vinci_jax.raw.night.reading import NightReading, read_night, survey
from vinci_jax.raw.scans.batches import RawBatch

Report = dict[str, Any]
_EXAMPLES = {"kinds": '"SKY" = "off"', "keywords": 'band = "ESO INS FILT1 ID"'}


def inspect(paths: Sequence[Path], layout: Layout, config: Config) -> Report:
    """Plain lists and dictionaries, ready for JSON. One night is in memory at a time."""
    nights, problems = survey(paths, layout)
    files = [_structure(Path(each.file)) for each in problems if Path(each.file).is_file()]
    observations: list[Report] = []
    conflicts = []
    inferred: dict[str, Any] = {}
    for name, members in nights.items():
        night = read_night(members, layout, config)
        batches = {batch.header.path: batch for batch in night.batches}
        headers = (header for copies in members for header in copies)
        files += [
            describe_file(x, name, batches.get(x.path)) | _structure(Path(x.path)) for x in headers
        ]
        observations += _observations(name, night)
        problems += night.problems
        conflicts += night.conflicts
        inferred = inferred or _inferred_settings(night)
    seen = {each["path"] for each in files}
    return {
        "files": files,
        "passed_over": [str(each) for each in find_files(paths)[0] if str(each) not in seen],
        "observations": observations,
        "conflicts": [{"file": each.file, "conflict": each.problem} for each in conflicts],
        "problems": list(map(describe_problem, problems)),
        "layout": layout_text(layout, inferred),
    }


def layout_text(given: Layout, inferred: dict[str, Any]) -> str:
    """A layout file. What was inferred is commented out: as it stands, it changes nothing."""
    lines = ["# A layout for --layout. Remove the # from a line to fix its value for every file."]
    for spec in fields(given):
        value = getattr(given, spec.name)
        mark = "# " if value == spec.default else ""
        lines += ["", f"# {spec.metadata['doc']}"]
        if spec.name in _EXAMPLES:
            pairs = [f"{json.dumps(key)} = {json.dumps(item)}" for key, item in value]
            lines += [f"{mark}[{spec.name}]", *(pairs or [f"# {_EXAMPLES[spec.name]}"])]
        else:
            shown = inferred.get(spec.name, value) if mark else value
            lines.append(f"{mark}{spec.name} = {json.dumps(shown, ensure_ascii=False)}")
    return "\n".join(lines) + "\n"


def _structure(path: Path) -> Report:
    """The HDUs, as far as they can be read; the reason for stopping is among the problems."""
    report: Report = {"path": str(path), "hdus": []}
    try:
        report["compression"] = packing(path)
        for rank, hdu in enumerate(read_hdus(read_whole(path))):
            columns = [
                {"name": field.name, "format": field.form, "unit": field.unit}
                for field in hdu.fields.values()
            ]
            name = hdu.name or ("PRIMARY" if rank == 0 else f"HDU {rank}")
            rows = hdu.header.count("NAXIS2", 0)
            report["hdus"].append({"name": name, "rows": rows, "columns": columns})
    except InputError:
        pass
    return report


def describe_problem(problem: Problem) -> Report:
    """The file, the cause, and whether it is a failure."""
    return {"file": problem.file, "problem": problem.problem, "failed": problem.failed}


def describe_file(header: FileHeader, night: str, batch: RawBatch | None) -> Report:
    """What its header states, and what the reader inferred. Its HDUs are left for the caller."""
    header = batch.header if batch else header
    stated = {name: value for name, value in vars(header).items() if value and name != "path"}
    inferred = batch.evidence if batch else {}
    return {"path": header.path, "hdus": [], "night": night, "header": stated, "inferred": inferred}


def _observations(name: str, night: NightReading) -> Iterator[Report]:
    for observation, group in zip(night.observations, night.groups, strict=True):
        members = {"on": group.on, **group.calibration}
        yield {
            "night": name,
            "target": observation.meta.target,
            "files": {kind: each.batch.header.path for kind, each in members.items()},
            "borrowed": list(group.borrowed),
            "flags": list(observation.meta.flags),
        }


def _inferred_settings(night: NightReading) -> dict[str, Any]:
    """From the first observation or, where none could be made, from the first file read."""
    if not night.batches:
        return {}
    batch = night.groups[0].on.batch if night.groups else night.batches[0]
    order = night.groups[0].on.order if night.groups else range(len(batch.columns))
    settings = {
        "signals": [batch.columns[index] for index in order],
        "reads": batch.reads.kind,
        "samples_per_scan": batch.frames_per_scan,
        "ramp": "sawtooth" if batch.motion.backward is None else "triangular",
        "opd_step_um": batch.motion.step_um,
        "sample_period_s": rounded_step(batch.sample_period_s or 0),
        "band": night.observations[0].band if night.observations else batch.header.band,
        "stations": batch.header.stations,
    }
    return {name: value for name, value in settings.items() if value}
