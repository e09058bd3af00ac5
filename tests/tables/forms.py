"""Random tables of each kind, written in each form. Nothing here comes from the reader."""

import io
from typing import NamedTuple

import numpy as np
from astropy.table import Table

from vinci_jax.archive.nights import given_columns
from vinci_jax.calibration.catalogues.library import read_catalogue
from vinci_jax.calibration.mu2_table import read_mu2_table
from vinci_jax.config.curves import read_curve
from vinci_jax.products.limb_darkening import LimbDarkening
from vinci_jax.products.typed_v2 import Unstated, read_v2_table


class Column(NamedTuple):
    title: str
    unit: str
    cells: list
    errors: list = ()


class Sample(NamedTuple):
    columns: list
    values: list
    """A tuple for each row, in the product's units."""


def sample(kind, random, n_rows=None):
    n_rows = n_rows or int(random.integers(4, 9))
    stars = [f"HD {1000 + 7 * rank}" for rank in range(n_rows)]

    def draw(low, high, digits):
        return np.sort(random.uniform(low, high, n_rows)).round(digits)

    def column(title, units, values, errors=()):
        unit, size = list(units.items())[random.integers(len(units))]
        cells = [[f"{x / size:.10g}" for x in each] for each in (values, errors)]
        return Column(title, unit, *cells)

    mjd, baseline = 52470.05 + np.arange(n_rows) / 64, draw(10, 140, 2)
    value, error = draw(0.1, 0.9, 3), draw(0.005, 0.03, 3)
    if kind in ("v2", "mu2"):
        columns = [
            Column("Star", "", stars),
            column("MJD", {"d": 1}, mjd),
            column("B", {"m": 1, "km": 1e3}, baseline),
            column(kind.upper(), {"": 1, "%": 0.01}, value, error),
        ]
        truth = stars, mjd, baseline, value, error
    elif kind == "calibrators":
        size = column("Diam", {"mas": 1, "arcsec": 1e3}, value + 1, error)
        columns, truth = [Column("Name", "", stars), size], (stars, value + 1, error)
    elif kind == "darkening":
        linear = column("linear", {"": 1}, value, error)
        columns, truth = [Column("Star", "", stars), linear], (stars, value, error)
    elif kind == "curve":
        um = 2 + np.arange(n_rows) / 20
        place = column("lambda", {"um": 1, "nm": 1e-3, "Angstrom": 1e-4}, um)
        columns, truth = [place, column("response", {"": 1}, value)], (um, value)
    else:
        files, scans = [f"f{rank // 3}.fits" for rank in range(n_rows)], np.arange(n_rows) % 3
        numbers = column("scan", {"": 1}, scans), column("score", {"": 1}, value)
        columns, truth = [Column("file", "", files), *numbers], (files, scans, value)
    order = random.permutation(len(columns))
    return Sample([columns[place] for place in order], list(zip(*truth, strict=True)))


def read(kind, path):
    """Return a tuple for each row that the product reads, and its messages for the others."""
    if kind == "v2":
        points, refusals = read_v2_table(path, Unstated(band="K"))
        return [(x.row["target"], x.mjd, x.baseline_m, x.v2, x.err_stat) for x in points], refusals
    if kind == "mu2":
        rows, problems = read_mu2_table(path)
        names = "target", "mjd", "baseline_m", "mu2", "mu2_err"
        return [tuple(map(row.get, names)) for row in rows], list(map(str, problems))
    if kind == "calibrators":
        stars = read_catalogue(path)
        return list(zip(stars.names[0], *stars.sizes["K"], strict=True)), []
    if kind == "darkening":
        entries = [x for same in LimbDarkening(path)._entries.values() for x in same]
        return [(x.star, x.profile.coefficient, x.profile.error) for x in entries], []
    if kind == "curve":
        return list(read_curve(path, "k")), []
    table = given_columns._read(path)
    columns = table["file"].cast("string"), table["scan"], table["score"]
    return list(zip(*(x.to_pylist() for x in columns), strict=True)), []


KINDS = ["v2", "mu2", "calibrators", "darkening", "curve", "scores"]


def apart(columns):
    """Give each error a column of its own."""
    return [
        each
        for x in columns
        for each in [x._replace(errors=()), Column(f"e_{x.title}", x.unit, x.errors)]
        if each.cells
    ]


def grid(columns, random, sign=" ± ", with_unit_row=None):
    """Return the lines of headings, and the rows, with errors and units placed at random."""
    columns = apart(columns) if random.random() < 0.5 else columns
    cells = [
        [sign.join(pair) for pair in zip(x.cells, x.errors, strict=True)] if x.errors else x.cells
        for x in columns
    ]
    brackets = ["({})", "[{}]"][random.integers(2)]
    units = [brackets.format(x.unit) if x.unit else "" for x in columns]
    titles = [x.title for x in columns]
    if with_unit_row is None:
        with_unit_row = random.random() < 0.5
    if with_unit_row and any(units):
        head = [titles, units]
    else:
        head = [[f"{title} {unit}".strip() for title, unit in zip(titles, units, strict=True)]]
    return head, [list(row) for row in zip(*cells, strict=True)]


def separated(separator, decimal="."):
    def write(columns, random):
        head, rows = grid(columns, random, sign=[" ± ", "+/-", "±"][random.integers(3)])
        rows = [[x.replace(".", decimal) if x[0].isdigit() else x for x in row] for row in rows]
        return "".join(separator.join(row) + "\n" for row in head + rows)

    return write


def aligned(columns, random):
    head, rows = grid(columns, random, with_unit_row=False)
    return "# A remark\n" + "".join("".join(f"{x:26}" for x in row) + "\n" for row in head + rows)


def markdown(columns, random):
    head, rows = grid(columns, random, with_unit_row=False)
    return "".join(f"| {' | '.join(x)} |\n" for x in [*head, [":--"] * len(head[0]), *rows])


def latex_rows(rows):
    lines = (" & ".join(f"${x}$" if "pm" in x else x for x in row) for row in rows)
    return "".join(line.replace("%", r"\%") + " \\\\\n" for line in lines)


def tabular(columns, random):
    head, rows = grid(columns, random, sign=r" \pm ")
    return (
        "\\begin{table}\n\\caption{Data.} % 100% & more\n"
        f"\\begin{{tabular}}{{l*{{4}}{{r@{{ }}}}}}\n\\toprule\n{latex_rows(head)}\\midrule\n"
        f"{latex_rows(rows)}\\bottomrule\n\\end{{tabular}}\n\\tablefoot{{Note}}\n\\end{{table}}\n"
    )


def deluxe(columns, random):
    head, rows = grid(columns, random, sign=r"\pm")
    head = latex_rows([[f"\\colhead{{{x}}}" for x in row] for row in head]).removesuffix("\\\\\n")
    return (
        f"\\begin{{deluxetable*}}{{lrr}}[t]\n\\tablecaption{{Data\\label{{t}}}}\n\\tablehead{{\n"
        f"{head}}}\n\\startdata\n{latex_rows(rows)}\\enddata\n\\end{{deluxetable*}}\n"
    )


def vizier(columns, random):
    columns = apart(columns)
    head = [[x.title for x in columns], [x.unit or " " for x in columns], ["---"] * len(columns)]
    rows = zip(*(x.cells for x in columns), strict=True)
    return "#RESOURCE=yCat\n#Table\tt:\n\n" + "".join("\t".join(x) + "\n" for x in [*head, *rows])


def by_astropy(form):
    def write(columns, random):
        table = Table()
        for title, unit, cells, _ in apart(columns):
            table[title] = [float(x) for x in cells] if cells[0][0].isdigit() else cells
            table[title].unit = unit or None
        file = io.BytesIO() if form in ("fits", "votable") else io.StringIO()
        if form == "fits" and any(x.unit == "%" for x in columns):
            # The FITS standard has no percent.
            return write(
                [x._replace(unit="1e-2" if x.unit == "%" else x.unit) for x in columns], random
            )
        table.write(file, format=form)
        return file.getvalue()

    return write


TEXT_FORMS = {
    "commas": separated(","),
    "semicolons": separated(";", ","),
    "tabs": separated("\t"),
    "bars": separated("|"),
    "aligned": aligned,
    "markdown": markdown,
    "tabular": tabular,
    "deluxe": deluxe,
    "vizier": vizier,
    **{form: by_astropy(f"ascii.{form}") for form in ("ecsv", "ipac", "mrt", "latex", "aastex")},
}
FORMS = TEXT_FORMS | {form: by_astropy(form) for form in ("fits", "votable")}
