"""``inspect``, for raw files and packed folders alike."""

from collections.abc import Sequence
from pathlib import Path

from vinci_jax.base.errors import Problem
from vinci_jax.config import Config
from vinci_jax.packed.arrays import BATCHES
from vinci_jax.packed.folder import as_packed, find_sources, once_each
from vinci_jax.raw.layout import Layout
from vinci_jax.raw.night import inspection
from vinci_jax.store.recipe import Recipe


def inspect(paths: Sequence[Path], layout: Layout, config: Config) -> inspection.Report:
    """Every packed observation is read, so a pack with no problem can replace its raw files."""
    files, nights, problems = find_sources(paths)
    recipe = as_packed(Recipe(config=config, layout=layout), nights)
    report = inspection.inspect(files, recipe.layout, recipe.config)
    packed, doubled = once_each(nights)
    for night in packed.values():
        report["files"] += [each | {"compression": "packed"} for each in night.record["files"]]
        report["conflicts"] += [{"file": x.file, "conflict": x.problem} for x in night.conflicts]
        problems += night.problems
        for member, borrowed in zip(night.observations, night.record["borrowed"], strict=True):
            observation = night.try_read(member, copy=False)
            if isinstance(observation, Problem):
                problems.append(observation)
                continue
            report["observations"].append(
                {
                    "night": night.name,
                    "target": member.target,
                    "files": dict(zip(BATCHES, member.paths, strict=True)),
                    "borrowed": borrowed,
                    "flags": list(observation.meta.flags),
                }
            )
    report["problems"] = [
        *map(inspection.describe_problem, problems + doubled),
        *report["problems"],
    ]
    return report
