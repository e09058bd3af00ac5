"""The cells that an archive has by the ten thousand, for which a template's macros are too slow."""

from functools import lru_cache

from markupsafe import Markup, escape

from vinci_jax.base.rows import Row
from vinci_jax.base.status import is_doubtful, split_status
from vinci_jax.base.words import fit_flag_meaning, with_errors


def number(value: float | None, pattern: str) -> Markup:
    """A number, which sorts by its full value."""
    return Markup(_number(value, pattern))


def measure(value: float | None, errors: list[float | None]) -> Markup:
    """A number with its errors."""
    return Markup(_cell(value, with_errors(value, *errors)))


def flags(codes: list[str]) -> Markup:
    """What the codes mean, as a list."""
    items = "".join(
        ('<li class="doubtful">' if is_doubtful(code) else "<li>")
        + f"{escape(fit_flag_meaning(code))}</li>"
        for code in codes
    )
    return Markup(f'<ul class="flags">{items}</ul>' if codes else "No flag.")


def observation_rows(rows: list[Row], views: dict[str, str]) -> Markup:
    """The body of a night's table. ``views`` gives the address of each file that has a page."""
    return Markup("".join([_observation(row, views.get(row["file"])) for row in rows]))


def _observation(row: Row, view: str | None) -> str:
    mjd, mu2, t2, v2 = row["mjd"], row["mu2"], row["t2"], row["v2"]
    hours, minutes = divmod(int(mjd % 1 * 1440), 60)
    name = _escaped(row["target"] or "(unnamed)")
    if (star := row.get("star")) and star != row["target"]:
        name += f" <small>as {_escaped(star)}</small>"
    if view:
        name = f'<a href="{escape(view)}">{name}</a>'
    return (
        f'<tr><td data-sort="{mjd}">{hours:02}:{minutes:02}</td>\n'
        f'<td title="{escape(row["file"])}">{name}</td>\n'
        + _number(row["baseline_m"], "%.3f")
        + _number(row["n_used"], "%d")
        + _cell(mu2, with_errors(mu2, row["mu2_err"]))
        + _cell(t2, with_errors(t2, row["t2_err_stat"]))
        + _cell(v2, with_errors(v2, row["v2_err_stat"], row["v2_err_syst"]))
        + f"\n<td>{_quality(row['status'], row['calibrator_entry'])}</td></tr>\n"
    )


def _number(value: float | None, pattern: str) -> str:
    return _cell(value, "–" if value is None else pattern % value)


def _cell(value: float | None, text: str) -> str:
    return f'<td class="number" data-sort="{"" if value is None else value}">{text}</td>'


@lru_cache(maxsize=1024)
def _escaped(text: str) -> str:
    return str(escape(text))


@lru_cache(maxsize=1024)
def _quality(status: str | None, entry: str | None) -> str:
    return str(flags(split_status(status))) + (f"<small>{escape(entry)}</small>" if entry else "")
