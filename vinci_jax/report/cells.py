"""The cells of the long tables. Jinja macros for the nights' alone would slow a report by 20%."""

import re
from collections.abc import Iterable, Mapping, Sequence
from datetime import timedelta
from html import escape
from typing import NamedTuple

from markupsafe import Markup

from vinci_jax.base.dates import MJD_ZERO
from vinci_jax.base.words import with_errors
from vinci_jax.config.exclusions import exclusion_text
from vinci_jax.schema.columns import Row
from vinci_jax.schema.status import (
    DOUBTFUL,
    MEANINGS,
    NO_MU2,
    STAR_MEANINGS,
    fit_flag_meaning,
    is_correction,
    join_status,
    split_status,
)

_WARNING_CODES = {*DOUBTFUL, *NO_MU2, "poor_fit", "outliers_kept", "ambiguous", "flagged_points"}
_WARNING_CODES |= {"variable", "discrepant"}


class Link(NamedTuple):
    """All that other pages say of a star."""

    name: str
    page: str | None
    """Its path from the report's folder. Rows that name no star have none."""
    diameter: str = ""
    """The diameter adopted for a calibrator, in mas."""


def number(value: float | None, pattern: str, wide: bool = False) -> Markup:
    """A number, which sorts by its full value. A ``wide`` cell is hidden on a phone."""
    return Markup(_number(value, pattern, wide))


def measure(value: float | None, errors: list[float | None]) -> Markup:
    """A number with its errors."""
    return Markup(_measure(value, *errors))


def star(link: Link, top: str) -> Markup:
    """A star's name, as a link to its page."""
    name = escape(link.name)
    return Markup(f'<a href="{top}{link.page}">{name}</a>' if link.page else name)


def badges(status: str | None) -> Markup:
    """The codes of a status, and one quiet word for its corrections. `legend` explains them."""
    codes = split_status(status)
    shown = " ".join(_badge(x) for x in codes if not is_correction(x))
    shown = shown or '<span class="ok">ok</span>'
    if notes := ", ".join(filter(is_correction, codes)):
        shown += f' <span class="note" title="{notes}">corrected</span>'
    return Markup(shown)


def sentence(text: str) -> Markup:
    """One of our messages, in which backticks mark code."""
    return Markup(re.sub(r"`([\w. -]+)`", r"<code>\1</code>", escape(text)))


def legend(statuses: Iterable[str | None]) -> Markup:
    """What each code on a page means."""
    codes = sorted({code for status in set(statuses) for code in split_status(status)})
    codes.sort(key=is_correction)
    items = "".join(f"<dt>{_badge(code)}</dt><dd>{_meaning(code)}</dd>\n" for code in codes)
    heading = '<h2 id="codes">What the codes mean</h2>'
    return Markup(f'{heading}\n<dl class="legend">{items}</dl>' if codes else "")


def night_rows(rows: Sequence[Row], links: Sequence[Link], views: Mapping[str, str]) -> Markup:
    """The body of a night's table. ``views`` gives the address of each file that has a page."""
    lines, scans = [], any(row["n_scans"] for row in rows)
    for row, link in zip(rows, links, strict=True):
        time, name = clock(row["mjd"]), str(star(link, "../../"))
        if view := views.get(row["file"]):
            time = f'<a href="{view}">{time}</a>'
        if row["target"] and row["target"] != link.name:
            name += f" <small>as {escape(row['target'])}</small>"
        lines.append(
            f'<tr><td class="date" data-sort="{row["mjd"]}">{time}</td><td class="name">{name}</td>'
            + _number(row["baseline_m"], "%.3f", wide=True)
            + (_number(row["n_used"], "%d", wide=True) if scans else "")
            + _measure(row["mu2"], row["mu2_err"], wide=True)
            + _measure(row["t2"], row["t2_err_stat"], wide=True)
            + _measure(row["v2"], row["v2_err_stat"], row["v2_err_syst"])
            + f"<td>{badges(row['status'])}</td></tr>\n"
        )
    return Markup("".join(lines))


def exclusion_rows(rows: Sequence[Row], links: Sequence[Link]) -> Markup:
    """What to paste into ``exclude`` for each observation."""
    return Markup(
        "".join(
            f"<tr><td>{clock(row['mjd'])} {escape(link.name)}</td>"
            f"<td><code>{escape(exclusion_text(file=row['file']))}</code></td></tr>\n"
            for row, link in zip(rows, links, strict=True)
        )
    )


def target_rows(rows: Sequence[Row], sigmas: Mapping[str, float], outliers: set[str]) -> Markup:
    """The body of a target's table. ``sigmas`` has each file's residual."""
    return Markup(
        "".join(
            _time_and_baseline(row)
            + _measure(row["v2"], row["v2_err_stat"], row["v2_err_syst"])
            + _number(sigmas.get(row["file"]), "%+.1f", wide=True)
            + f"<td>{badges(point_status(row, outliers))}</td></tr>\n"
            for row in rows
        )
    )


def point_status(row: Row, outliers: set[str]) -> str | None:
    """A row's status, with the fit's flag added if the row is an outlier."""
    if row["file"] in outliers:
        return join_status([*split_status(row["status"]), "outliers_kept"])
    return row["status"]


def calibrator_rows(rows: Sequence[Row], others: Mapping[str, float]) -> Markup:
    """The body of a calibrator's table. ``others`` has the other stars' T² for each file."""
    return Markup(
        "".join(
            _time_and_baseline(row)
            + _measure(row["t2"], row["t2_err_stat"], row["t2_err_syst"])
            + (_number(others.get(row["file"]), "%.4f", wide=True) if others else "")
            + f"<td>{badges(own_status(row['status']))}</td></tr>\n"
            for row in rows
        )
    )


def own_status(status: str | None) -> str:
    """A status without the code that all of a calibrator's rows have."""
    return ",".join(code for code in split_status(status) if code != "calibrator")


def clock(mjd: float) -> str:
    """UTC, in hours and minutes."""
    hours, minutes = divmod(int(mjd % 1 * 1440), 60)
    return f"{hours:02}:{minutes:02}"


def moment(row: Row) -> str:
    """Write the night and the time, by which a reader finds a plot's point in the tables."""
    return f"night {row['night']}, at {clock(row['mjd'])} UTC"


def _time_and_baseline(row: Row) -> str:
    # After midnight the UTC date is the name of the next night, so only the night is a link.
    utc_date = f"{MJD_ZERO + timedelta(days=row['mjd'] // 1):%Y-%m-%d}"
    night = escape(row["night"])
    return (
        f'<tr><td class="date" data-sort="{row["mjd"]}">'
        f'<a href="../nights/{night}/index.html">{night}</a></td>'
        f'<td class="when" data-sort="{row["mjd"]}">'
        f'<span class="date">{utc_date}</span> {clock(row["mjd"])}</td>'
        + _number(row["baseline_m"], "%.2f", wide=True)
    )


def _number(value: float | None, pattern: str, wide: bool = False) -> str:
    return _cell(
        value, "–" if value is None else pattern % value, "number wide" if wide else "number"
    )


def _measure(value: float | None, *errors: float | None, wide: bool = False) -> str:
    text = with_errors(value, *errors).replace("± ", "±\N{NO-BREAK SPACE}")
    return _cell(value, text, "measure wide" if wide else "measure")


def _cell(value: float | None, text: str, kind: str) -> str:
    return f'<td class="{kind}" data-sort="{"" if value is None else f"{value:.7g}"}">{text}</td>'


def _badge(code: str) -> str:
    classes = "code doubtful" if code in _WARNING_CODES else "code"
    return f'<span class="{"note" if is_correction(code) else classes}">{escape(code)}</span>'


def _meaning(code: str) -> str:
    own = None if code in MEANINGS else STAR_MEANINGS.get(code)
    return str(sentence(own or fit_flag_meaning(code)))
