r"""A star's V² as a LaTeX table to ``\input`` into a paper.

It needs no package. A long table is a series of floats under one number, since ``longtable``
cannot be used on the two-column pages of the journals.
"""

import json
import math
import re
import textwrap
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import groupby, zip_longest
from typing import NamedTuple

from vinci_jax.base.words import as_listed, counted, decimals_for, file_stem
from vinci_jax.calibration.spectra import passband_of
from vinci_jax.calibration.stars.grouping import Star
from vinci_jax.calibration.statement import Statement, Statements, UsedDiameter, with_micrometres
from vinci_jax.config import Config
from vinci_jax.fitting.selection import without_v2
from vinci_jax.products.v2_table import cautions_of, measurement, points_of
from vinci_jax.schema.columns import Row
from vinci_jax.schema.status import MEANINGS, is_doubtful

_LONGEST_WORD = 16
_OTHER_LETTERS = dict(
    zip("ßøØæÆœŒłŁı", ("ss", "o", "O", "ae", "AE", "oe", "OE", "l", "L", "i"), strict=True)
)
_SPELT = {
    **{each: f"\\{each}" for each in "#%&_"},
    **{each: f"${each}$" for each in "<>|"},
    # In text these would need a font that a small installation has to make first.
    **{each: f"$\\{each}$" for each in "${}"},
    # At the start of a row these would be taken for arguments of the \\ before it.
    **{each: f"{{{each}}}" for each in "[]*"},
    "\\": r"$\backslash$",
    "^": r"\^{}",
    "~": r"\~{}",
    '"': r"\texttt{\char34}",
    "`": "{}`",
    "±": r"$\pm$",
    "×": r"$\times$",
    "°": r"$^\circ$",
    "−": "$-$",
    "′": "$'$",
    "–": "--{}",
    "—": "---{}",
    "‘": "{}`",
    "’": "'",
    "ς": r"$\varsigma$",
    "ο": "$o$",
    **{each: f"$^{digit}$" for digit, each in enumerate("⁰¹²³⁴⁵⁶⁷⁸⁹")},
    **dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧ", "ABEZHIKMNOPTX", strict=True)),
    **{each: f"{{\\{command}}}" for each, command in _OTHER_LETTERS.items()},
}
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0327",
        "`'^~=u.\"rHvdc",
        strict=True,
    )
)
_GREEK = re.compile("[α-ωΑ-Ω]")

LATEX_MARK = b"% Squared visibilities, written by vinci-jax"
KEPT_MARK = "% For `vinci-jax fit`: "
"""Starts the comment that keeps, as JSON, the values that the notes give in words."""
CAPTION = re.compile(
    r"Squared visibilities of (?P<star>.+?)( \(simulated data\))?\.( An asterisk marks .*)?$"
)
"""What the first caption prints, by which the table is read back."""
_LINES_A_PART = 38
_PARTS_AT_ONCE = 10
"""LaTeX can keep only so many floats waiting."""
_LETTERS_A_LINE = 70
_WIDEST_CALIBRATORS, _WIDEST_STATIONS, _WIDEST_NOTES, _LONGEST_NAME = 22, 12, 14, 200

_POINTS = (
    "lllrrrllllll",
    r"MJD & Stations & Band & $N$ & $B$ & Az. & $V^2$ & $\sigma_\mathrm{stat}$ & "
    r"$\sigma_\mathrm{syst}$ & $\sigma_\mathrm{tot}$ & Calibrators & Notes \\"
    "\n & & & & (m) & (deg) & & & & & &",
)
_DIAMETERS = (
    r"rp{0.22\linewidth}llp{0.42\linewidth}",
    r"No. & Calibrator & Band & $\theta_\mathrm{UD}$ (mas) & Source",
)
_LEGEND = (
    r"$N$ is the number of scans used, $B$ the projected baseline and Az.\ its angle from north "
    r"through east. The systematic error comes from the calibrators' diameters, and is shared by "
    r"the points that have a calibrator in common. $\sigma_\mathrm{tot}$ is the two in quadrature."
)


@lru_cache(maxsize=4096)
def latex_text(text: str) -> str:
    """What the standard fonts lack, such as Chinese, is printed as its number: ``[U+661F]``."""
    words = unicodedata.normalize("NFC", text).split()
    return " ".join(map(_word, words))


def _word(word: str) -> str:
    """A long one may be broken, or it would run out of its column."""
    letters = [_letter(each) for each in word]
    long = len(word) > _LONGEST_WORD or any("U+" in each for each in letters)
    joined = (r"\allowbreak{}" if long else "").join(letters)
    return re.sub(r"(?<=-)(?=-)", "{}", joined) if "--" in word else joined


def _letter(letter: str) -> str:
    if letter in _SPELT:
        return _SPELT[letter]
    if " " <= letter <= "~":
        return letter
    plain = unicodedata.normalize("NFKD", letter)
    base, marks = plain[0], plain[1:]
    if base.isascii() and base.isalpha() and marks and set(marks) <= _ACCENTS.keys():
        dotless = rf"\{base}" if base in "ij" else base
        return f"\\{_ACCENTS[marks[0]]}{{{dotless}}}"
    if plain != letter and (base.isascii() or _GREEK.match(base)):
        return "".join(_letter(each) for each in plain if not unicodedata.combining(each))
    if _GREEK.match(letter) and (name := unicodedata.name(letter, "")):
        name = name.split()[-1].replace("LAMDA", "LAMBDA")
        return f"$\\{name.capitalize() if letter.isupper() else name.lower()}$"
    return f"{{[}}U+{ord(letter):04X}{{]}}"


class _Line(NamedTuple):
    table: tuple[str, str] | None
    """The columns and headings that it stands under; ``None`` for a paragraph."""
    text: str
    height: int = 1


def latex_bytes(star: Star, config: Config, statements: Statements) -> bytes | None:
    """The points, the notes and the calibrators' diameters; ``None`` if it has no V²."""
    if not (points := points_of(star)):
        return None
    statement = statements.of(points)
    codes = dict.fromkeys(code for row in points for code in cautions_of(row))
    marks = {code: number for number, code in enumerate(codes, 1)}
    numbers = {each: number for number, each in enumerate(statement.diameters, 1)}
    names = [_calibrator_names(row) for row in points]
    notes = [_LEGEND]
    if max(map(_width, names)) > _WIDEST_CALIBRATORS:
        names = [
            ", ".join(str(numbers[x]) for x in statements.of([row]).diameters) for row in points
        ]
        notes.append("Calibrators are given by their numbers in the list that ends this table.")
    notes += _notes(star, points, marks, statement)
    lines = [
        *(_point(row, name, marks) for row, name in zip(points, names, strict=True)),
        *(_Line(None, note, math.ceil(len(note) / _LETTERS_A_LINE)) for note in notes),
        *(_calibrator(number, each) for each, number in numbers.items()),
    ]
    title = "Squared visibilities of " + latex_text(_cut(star.name, _LONGEST_NAME))
    title += r" (\textbf{simulated data})" * statement.simulated
    flagged = any(is_doubtful(row["status"]) for row in points)
    remark = " An asterisk marks a doubtful point; see the notes." * flagged
    parts = list(_parts(lines))
    text = [f"{LATEX_MARK.decode()}. \\input this file; it needs no package."]
    text.append(KEPT_MARK + json.dumps(_kept_values(points, config, statement)))
    for rank, part in enumerate(parts, 1):
        if rank == 1:
            caption = rf"\caption{{{title}.{remark}}}\label{{tab:v2-{file_stem(star.name)}}}"
        else:
            caption = rf"\addtocounter{{table}}{{-1}}\caption[]{{{title}, continued.{remark}}}"
        text += _float(caption, part)
        if len(parts) > 2 and (rank % _PARTS_AT_ONCE == 0 or rank == len(parts)):
            text.append(r"\clearpage")
    return "\n".join([*text, ""]).encode("ascii")


def _kept_values(points: Sequence[Row], config: Config, statement: Statement) -> dict[str, object]:
    wavelengths_um = {x["band"]: 1e4 / passband_of(x, config).centre_per_cm for x in points}
    cells = statement.cells()
    stated = {name: cells[name] for name in ("estimator", "calibration", "spectra")}
    return {"wavelengths_um": wavelengths_um, **stated}


def _calibrator_names(row: Row) -> str:
    return ", ".join(row["calibrator_names"] or ())


def _width(text: str) -> int:
    """In letters, of which one that the fonts lack takes eight."""
    return len(text) + 7 * latex_text(text).count("U+")


def _cut(text: str, width: int) -> str:
    kept = text[:width]
    while _width(kept) > width:
        kept = kept[:-1]
    return text if kept == text else kept + "..."


def _number(value: float | None, decimals: int) -> str:
    return "--" if value is None else f"{value:.{decimals}f}".replace("-", "$-$")


def _point(row: Row, calibrators: str, marks: Mapping[str, int]) -> _Line:
    cells = measurement(row)
    errors = [cells[f"v2_err_{name}"] for name in ("stat", "syst", "total")]
    decimals = decimals_for(errors[-1])
    decimals += any(0.05 <= each * 10**decimals < 0.5 for each in errors)
    numbers = ", ".join(map(str, sorted(marks[code] for code in cautions_of(row))))
    names = textwrap.wrap(calibrators, _WIDEST_CALIBRATORS) or [""]
    notes = textwrap.wrap(numbers, _WIDEST_NOTES) or [""]
    first = [
        _number(cells["mjd"], 4),
        latex_text(_cut(cells["stations"] or "", _WIDEST_STATIONS)) or "--",
        cells["band"],
        _number(cells["n_scans"], 0),
        _number(cells["baseline_m"], 3),
        _number(cells["azimuth_deg"], 2),
        _number(cells["v2"], decimals) + "$^*$" * cells["flagged"],
        *(_number(each, decimals) for each in errors),
    ]
    rows = [
        " & ".join([*([""] * len(first) if rank else first), latex_text(name), note])
        for rank, (name, note) in enumerate(zip_longest(names, notes, fillvalue=""))
    ]
    return _Line(_POINTS, " \\\\\n".join(rows), len(rows))


def _calibrator(number: int, used: UsedDiameter) -> _Line:
    name, source = (_cut(each, _LONGEST_NAME) for each in (used.name, used.source))
    cells = [
        str(number),
        rf"\raggedright {latex_text(name)}",
        used.band,
        "$" + as_listed(used.diameter_mas, used.err_mas).replace("±", r"\pm") + "$",
        latex_text(source).replace("+/-", r"$\pm$"),
    ]
    height = math.ceil(max(_width(name) / 14, _width(source) / 28))
    return _Line(_DIAMETERS, " & ".join(cells), height)


def _notes(
    star: Star, points: Sequence[Row], marks: Mapping[str, int], statement: Statement
) -> list[str]:
    notes = []
    if flagged := sum(is_doubtful(row["status"]) for row in points):
        notes.append(
            f"$^*$ Doubtful ({flagged} of the {len(points)} points): it may be wrong by more than "
            "its error, for a reason that its notes give."
        )
    for code, number in marks.items():
        notes.append(f"({number}) {latex_text(MEANINGS[code].replace('`', ''))}")
    if missing := len(star.rows) - len(points):
        reasons = without_v2(star)
        reasons["calibrator"] += missing - reasons.total()
        listed = latex_text(counted(+reasons).replace("_", " "))
        notes.append(f"Observations that have no $V^2$ and are not listed: {missing} ({listed}).")
    cells = statement.cells()
    made = "Software: {software}. Estimator: {estimator}. Calibration: {calibration}."
    notes.append(latex_text(_cut(made.format(**cells).replace("mu2", "μ²"), 3 * _LONGEST_NAME)))
    for spectrum in statement.spectra:
        notes.append(latex_text(_cut(with_micrometres(spectrum), 2 * _LONGEST_NAME)) + ".")
    if statement.simulated:
        notes.append(r"\textbf{The data are simulated: these are no measurements of a real star.}")
    return notes


def _parts(lines: Sequence[_Line]) -> Iterator[list[_Line]]:
    """As many lines in each as any page holds."""
    part: list[_Line] = []
    height = 0
    for line in lines:
        headings = 3 * bool(part and line.table != part[-1].table)
        if part and height + headings + line.height > _LINES_A_PART:
            yield part
            part, height, headings = [], 0, 0
        part.append(line)
        height += headings + line.height
    yield part


def _float(caption: str, part: Sequence[_Line]) -> list[str]:
    text = [
        r"\begin{table*}[tp]",
        caption,
        r"\footnotesize\setlength{\tabcolsep}{4pt}",
        r"\ifdim\linewidth<450pt \scriptsize\setlength{\tabcolsep}{3pt}\fi",
    ]
    for table, lines in groupby(part, key=lambda line: line.table):
        if table is None:
            text += [r"\smallskip", *(rf"\noindent {line.text}\par" for line in lines)]
            continue
        text += [
            rf"\smallskip\noindent\makebox[\linewidth]{{\begin{{tabular}}{{{table[0]}}}",
            r"\hline\hline",
            rf"{table[1]} \\",
            r"\hline",
            *(rf"{line.text} \\" for line in lines),
            r"\hline",
            r"\end{tabular}}\par",
        ]
    return [*text, r"\end{table*}"]
