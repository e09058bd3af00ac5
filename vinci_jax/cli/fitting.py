"""``fit``."""

import json
import sys
from pathlib import Path
from typing import Annotated

import typer

from vinci_jax.cli.console import print_table, say


def fit(
    source: Annotated[Path, typer.Argument(metavar="OUT", help="A result folder.")],
    target: Annotated[
        str | None, typer.Option(metavar="NAME", help="The star. Default: every star.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> int:
    """Fit stellar diameters."""
    from vinci_jax.archive.store import Store
    from vinci_jax.cli.summary import with_errors
    from vinci_jax.visibility.fit import fit_rows

    store = Store(source)
    fits = fit_rows(store.rows(), store.recipe.config, target)
    if as_json:
        print(json.dumps([each._asdict() for each in fits], indent=1))
        return 0
    rows = [
        (
            each.target,
            with_errors(each.diameter_mas, each.err_stat_mas, each.err_syst_mas),
            "–" if each.chi2_reduced is None else f"{each.chi2_reduced:.2f}",
            str(each.n_points),
            ",".join(each.flags),
        )
        for each in fits
    ]
    print_table(
        ("target", "diameter ± stat ± syst (mas)", "χ²/dof", "points", "flags"), rows, sys.stdout
    )
    for each in fits:
        if each.other_minima:
            others = ", ".join(
                f"{size:.3f} mas (χ² {chi2:.1f})" for size, chi2 in each.other_minima
            )
            say(f"{each.target} has other minima: {others}")
    return 0
