"""The V² of a table's line and its errors, from V or V², as fractions or percentages."""

import math
from collections.abc import Sequence

from vinci_jax.base.errors import InputError
from vinci_jax.base.typed.lines import Line
from vinci_jax.products.typed_v2.layout import PARTS, PLUS_MINUS

_LOWEST, _HIGHEST = -0.5, 1.5
"""Noise takes a V² some way out of the range from 0 to 1."""


class Values:
    """What is assumed in reading them is added to ``assumed``."""

    def __init__(self, lines: Sequence[Line], assumed: dict[str, None]) -> None:
        path, units, self._assumed = lines[0].path, lines[0].units, assumed
        with_errors = [
            name
            for name in ("v2", "vis")
            if name in units
            and (self._errors_of(name, lines[0]) or any(PLUS_MINUS in x.text(name) for x in lines))
        ]
        if not with_errors:
            raise InputError(f"{path}: has no column v2_err; add or rename it")
        self._name = with_errors[0]
        self._errors = self._errors_of(self._name, lines[0])
        self._unit = units[self._name] or self._unstated_unit(lines)
        if self._name == "vis":
            assumed["the visibilities are V, which is squared for the fit"] = None

    def of(self, line: Line) -> tuple[float, float, float]:
        """V², and its statistical and systematic errors."""
        line, columns = self._with_own_columns(line)
        value = line.number(self._name, "")
        if value is None or not _LOWEST < value < _HIGHEST:
            raise line.error(
                f"{self._name} is {line.text(self._name) or 'missing'}; give a fraction, or a "
                "percentage under a heading with (%)"
            )
        errors = {}
        for part, column in columns.items():
            if (error := line.number(column, "")) is not None:
                if not 0 <= error < 1:
                    raise line.error(f"{column} is {line.text(column)}; give a positive fraction")
                errors[part] = error
        stat, syst = self._two_parts(line, errors)
        if self._name == "v2":
            return value, stat, syst
        # The second term is all that is left of the error at a null.
        return value**2, math.hypot(2 * value * stat, 2**0.5 * stat**2), 2 * abs(value) * syst

    @staticmethod
    def _errors_of(name: str, line: Line) -> dict[str, str]:
        """The column of each part."""
        return {x: column for x in PARTS for column in (x, f"{name}_{x}") if column in line.units}

    def _unstated_unit(self, lines: Sequence[Line]) -> str:
        """It is decided for the whole table, since a small percentage looks like a fraction."""
        texts = (x.text(self._name).partition(PLUS_MINUS)[0] for x in lines)
        sizes = [int(whole) for x in texts if "%" not in x and (whole := _whole(x)).isdecimal()]
        large = sum(1 < size <= 100 * _HIGHEST for size in sizes)
        if 2 * large > len(lines):
            self._assumed[f"{self._name} is in percent, since most of it is above 2"] = None
            return "%"
        if large > max(1, len(lines) / 5):
            raise InputError(
                f"{lines[0].path}: {large} of its {len(lines)} {self._name} are above 2; if all "
                "are percentages, add (%) to the heading"
            )
        return ""

    def _with_own_columns(self, line: Line) -> tuple[Line, dict[str, str]]:
        """The line with a cell and a unit for each error, and the column of each part."""
        value, *joined = line.text(self._name).split(PLUS_MINUS)
        cells, columns = line.cells | {self._name: value}, self._errors
        if joined:
            if len(joined) > 2 or not all(map(line.is_empty, columns.values())):
                raise line.error("has too many errors; give one, or a statistical and a systematic")
            parts = ("err",) if len(joined) == 1 else ("err_stat", "err_syst")
            columns = {part: part for part in parts}
            cells |= dict(zip(parts, joined, strict=True))
            if len(joined) == 2:
                self._assumed["the first ± is statistical and the second systematic"] = None
        unit = "%" if value.endswith("%") else self._unit
        units = {x: line.units.get(x) or unit for x in columns.values()} | {self._name: unit}
        if not unit and any(units[x] == "%" or "%" in cells.get(x, "") for x in columns.values()):
            self._assumed["an error of 1% is 0.01, and not a hundredth of its value"] = None
        elif unit and not joined and not all(map(line.units.get, columns.values())):
            self._assumed[f"the errors are in {unit} too"] = None
        return line._replace(cells=cells, units=units), columns

    def _two_parts(self, line: Line, errors: dict[str, float]) -> tuple[float, float]:
        stat, syst, total = map(errors.get, ("err_stat", "err_syst", "err_total"))
        if stat is None and syst is not None and "err" in errors:
            stat = errors["err"]
            self._assumed["the error beside the systematic one is statistical"] = None
        total = errors.get("err") if total is None else total
        if stat is None and total is not None:
            stat = math.sqrt(max(total**2 - (syst or 0) ** 2, 0))
        elif stat is not None and syst is None and total is not None:
            syst = math.sqrt(max(total**2 - stat**2, 0))
        if not stat:
            raise line.error("has no statistical error above zero; give one")
        if syst is None:
            self._assumed["an error in one part is shared with no other point"] = None
        return stat, syst or 0.0


def _whole(number: str) -> str:
    """What stands before the decimal point or comma."""
    return "" if "e" in number.lower() else number.replace(",", ".").partition(".")[0]
