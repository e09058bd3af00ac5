"""``inspect`` and ``explain``."""

import json
from pathlib import Path
from typing import Annotated

import typer

from vinci_jax.base.arguments import check_plot_name
from vinci_jax.base.errors import InputError
from vinci_jax.base.progress import printable, say
from vinci_jax.cli import inspection_text, options


def inspect(
    paths: options.RawPaths,
    config: options.Settings = None,
    layout: options.LayoutFile = None,
    save_layout: Annotated[
        Path | None, typer.Option(metavar="TOML", help="Write the layout to a new file.")
    ] = None,
    everything: Annotated[
        bool, typer.Option("--all", help="Show every file and observation, and a layout to edit.")
    ] = False,
    as_json: options.Json = False,
) -> int:
    """Sum up how raw or packed files are read, and show what is unusual."""
    from vinci_jax.config import Config
    from vinci_jax.packed import opening
    from vinci_jax.raw.layout import Layout

    if save_layout and save_layout.exists():
        raise InputError(f"{save_layout}: exists already; give a new name")
    report = opening.inspect(
        paths,
        Layout.from_toml(layout) if layout else Layout(),
        Config.from_toml(config) if config else Config(),
    )
    lines = inspection_text.in_full(report) if everything else inspection_text.summary(report)
    print(json.dumps(report, indent=1) if as_json else printable("\n".join(lines)))
    if save_layout:
        save_layout.write_text(report["layout"], encoding="utf-8")
        say(f"The layout is in {save_layout}")
    if not any(each.get("inferred") for each in report["files"]):
        say(f"error: no raw file could be read in {', '.join(map(str, paths))}")
        return 2
    return 1 if any(each["failed"] for each in report["problems"]) else 0


def explain(
    path: Annotated[
        Path, typer.Argument(metavar="PATH", help="An on-source file, or a raw or packed folder.")
    ],
    scan: Annotated[int, typer.Argument(metavar="SCAN", help="The scan's number, from 0.")],
    out: Annotated[Path, typer.Option("--out", "-o", metavar="PNG", help="The figure to write.")],
    file: Annotated[
        str | None, typer.Option(metavar="NAME", help="The on-source file, if PATH is a folder.")
    ] = None,
    results: Annotated[
        Path | None, typer.Option(metavar="OUT", help="Show the selection of this result folder.")
    ] = None,
    estimator: Annotated[
        options.Estimator | None, typer.Option(help="Without --results; paper if not given.")
    ] = None,
    config: options.Settings = None,
    layout: options.LayoutFile = None,
) -> None:
    """Draw one scan, with the reasons why it was kept or rejected."""
    from vinci_jax.config import Config
    from vinci_jax.figures import explain_scan

    check_plot_name(out)
    figure = explain_scan(
        path,
        scan,
        file=file,
        config=Config.from_toml(config) if config else None,
        estimator=estimator.value if estimator else None,
        layout=layout,
        results=results,
    )
    figure.savefig(out)
    print(figure.get_suptitle())
