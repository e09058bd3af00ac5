"""Rewrite the reference tables in the docs from the code. Run by ``make docs``."""

import re
from dataclasses import fields
from functools import cache
from pathlib import Path
from typing import Any

from typer.main import get_command

from vinci_jax.cli.app import app
from vinci_jax.config import Config
from vinci_jax.config.metrics import MetricRule
from vinci_jax.config.stars import StarSettings
from vinci_jax.raw.layout import Layout
from vinci_jax.research.injection.trials import INJECTION_COLUMNS
from vinci_jax.schema import columns, status
from vinci_jax.schema.status import FIT_MEANINGS
from vinci_jax.store.grades import NIGHT_COLUMNS
from vinci_jax.store.solution import CALIBRATOR_COLUMNS, TREND_COLUMNS

DOCS = Path(__file__).parent
_BLOCK = re.compile(r"(<!-- generated: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)


def table(headings: list[str], rows: list[list[str]]) -> str:
    lines = [headings, ["---"] * len(headings), *rows]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def toml_value(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return f'"{value}"' if isinstance(value, str) else "[]" if value == () else f"{value:g}"


def section_table(section: Any) -> str:
    rows = [
        [f"`{spec.name}`", f"`{toml_value(spec.default)}`", spec.metadata["doc"]]
        for spec in fields(section)
        if "doc" in spec.metadata
    ]
    return table(["setting", "default", "meaning"], rows)


def settings() -> str:
    sections = {spec.name: getattr(Config(), spec.name) for spec in fields(Config)}
    sections["metrics"] = MetricRule(name="chirp")
    sections["stars"] = StarSettings(name="NAME")
    return "\n".join(
        f"## `[{name}]`\n\n{section.__doc__}\n\n{section_table(section)}"
        for name, section in sections.items()
    )


def commands() -> str:
    group: Any = get_command(app)
    rows = []
    for name, command in group.commands.items():
        options = [x for x in command.params if x.param_type_name == "option" and not x.hidden]
        flags = ["/".join([max(x.opts, key=len), *x.secondary_opts]) for x in options]
        summary = " ".join(command.help.split("\n\n")[0].split())
        rows.append([f"`{name}`", summary, " ".join(f"`{flag}`" for flag in flags)])
    return table(["command", "what it does", "options"], rows)


def column_table(listed: tuple[columns.Column, ...]) -> str:
    rows = [[f"`{each.name}`", each.unit, each.description] for each in listed]
    return table(["column", "unit", "meaning"], rows)


def code_table(meanings: dict[str, str]) -> str:
    return table(["code", "meaning"], [[f"`{code}`", text] for code, text in meanings.items()])


@cache
def blocks() -> dict[str, str]:
    bits = [[str(int(bit)), f"`{bit.name}`", text] for bit, text in columns.REJECTION_WORDS.items()]
    return {
        "commands": commands(),
        "settings": settings(),
        "layout": section_table(Layout()),
        "observations": column_table(columns.OBSERVATION_COLUMNS),
        "scans": column_table(columns.SCAN_COLUMNS),
        "nights": column_table(NIGHT_COLUMNS),
        "problems": column_table(columns.PROBLEM_COLUMNS),
        "diameters": column_table(columns.DIAMETER_COLUMNS),
        "fits": column_table(columns.FIT_COLUMNS),
        "v2": column_table(columns.V2_COLUMNS),
        "calibrators": column_table(CALIBRATOR_COLUMNS),
        "trends": column_table(TREND_COLUMNS),
        "injection": column_table(INJECTION_COLUMNS),
        "doubtful": ", ".join(f"`{code}`" for code in sorted(status.DOUBTFUL)) + "\n",
        "status": code_table(status.MEANINGS),
        "star_status": code_table(status.STAR_MEANINGS),
        "fit_flags": code_table(FIT_MEANINGS),
        "rejection": table(["bit", "`Rejection.`", "reason"], bits),
    }


def refreshed(text: str) -> str:
    """A page with its generated blocks brought up to date."""
    return _BLOCK.sub(lambda match: match[1] + blocks()[match[2]] + match[3], text)


if __name__ == "__main__":
    for page in DOCS.rglob("*.md"):
        page.write_text(refreshed(page.read_text(encoding="utf-8")), encoding="utf-8")
