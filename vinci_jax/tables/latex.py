"""The ordinary forms of a LaTeX table, cut into rows of plain text.

Astropy's readers need one row on each line, and keep no line numbers. A macro that is not known
here stays in its cell, and is refused by name if the cell is needed.
"""

import re
import unicodedata
from collections.abc import Iterator

Record = tuple[int, list[str]]
"""A line's number in its file, and its cells."""


_ARGUMENT = r"\{(?:[^{}]|\{(?:[^{}]|\{[^{}]*+\})*+\})*+\}"
_OPTION = r"(?:\[[^\]\n]*\])?"
_TABLE = re.compile(
    rf"\\begin\{{(?:(?:tabular[*x])\}}{_ARGUMENT}|(?:tabular|longtable\*?|supertabular|array|"
    rf"deluxetable\*?)\}}){_OPTION}\s*{_ARGUMENT}(?:\[[htbp!]+\])?(.*?)"
    r"(?:\\end\{(?:\w*tab|array)|\\enddata|\Z)",
    re.DOTALL,
)
_CAPTION = re.compile(rf"\\(?:table)?caption{_OPTION}\s*({_ARGUMENT})")
_ROW_END = re.compile(r"\\\\\*?(?: *\[[-\d. ]+\w\w\])?|\\(?:cr|nl|tabularnewline|startdata)\b")
_RULE = re.compile(
    r"\\(?:hline|tableline|(?:top|mid|bottom)rule|end(?:first|last)?(?:head|foot))\b" + _OPTION
)
_WITHOUT_TEXT = re.compile(
    rf"\\(?:(?:table)?caption|label|noalign|[vh]space\*?|[vh]?phantom|cite\w*|ref|rule|multirow|"
    rf"table(?:width|num|columns)|tabletypesize|cline|cmidrule(?:\(\w*\))?|(?:row|cell)color){_OPTION}{_OPTION}{_ARGUMENT}"
    r"(?:\{(?:\*|[\d.]+\w\w)\})?|\\addlinespace(?:\[\w*\])?"
    # A longtable's headings and notes for its later pages.
    r"|(?s:(?:(?<=\\endfirsthead)|(?<=\\endhead)).*\\end(?:head|foot|lastfoot))"
)
_SPAN = re.compile(rf"\\multicolumn\s*\{{(\d\d?)\}}\s*{_ARGUMENT}\s*({_ARGUMENT})")
_DIVIDER = re.compile(rf"\\(?:cutinhead|sidehead)({_ARGUMENT})")
_FOOTNOTE = re.compile(
    rf"\\(?:table(?:foot|note)mark|tnote|footnote){_ARGUMENT}|\\(?:footnotemark|d?dag(?:ger)?)\b"
    r"|(?:\^|\\textsuperscript)(?:\{(?:\\\w+ ?)?\{?(?:[a-z*,]+|\(\w\))\}?\}|[a-z*]|\\(?:star|ast))"
)
_ACCENTS = {"`": "\u0300", "'": "\u0301", "^": "\u0302", '"': "\u0308", "mathring": "\u030a"}
_SIGNS = {
    **dict.fromkeys(("circ", "degr", "deg", "arcdeg", "degree", "textdegree"), "°"),
    **dict.fromkeys(("nodata", "ldots", "cdots", "dots"), "…"),
    **dict.fromkeys((",", ";", ":", " ", "quad"), " "),
    **{
        "pm": "±",
        "times": "×",
        "micron": "μm",
        "AA": "Å",
        "prime": "′",
        "arcsec": "arcsec",
        "ell": "l",
        "textsuperscript": "^",
    },
    **{each: each for each in "%&#_"},
}
_LAYOUT = re.compile(
    r"(math|text|)(rm|bf|it|sf|sl|tt|sc)|text|em(ph)?|\w*(skip|size|colnumbers)|mbox|(col|table)head|object(name)?|ph[nsd]|"
    r"left|right|allowbreak|ensuremath|centering|raggedright|rotate|small|tiny|decimals|[!/]"
)


def is_latex(text: str) -> bool:
    """Tell whether a text holds a LaTeX table, or only the rows of one."""
    row = r"^[^&\n]*&.*\\\\\s*(\\hline\s*)?$"
    return "\\" in text and bool(_TABLE.search(text) or re.search(row, text[:100_000], re.M))


def tabulars(text: str) -> Iterator[tuple[list[Record], str]]:
    """Yield each table of a LaTeX text, with its caption, or else any words that precede it."""
    text = re.sub(r"(?<!\\)%.*", "", text)
    last_end = 0
    for start, end in [found.span(1) for found in _TABLE.finditer(text)] or [(0, len(text))]:
        before = re.sub(r"\\\w+", "", text[last_end:start])
        captions = [*re.findall("[A-Z][^{}\n]*", before), *_CAPTION.findall(text, last_end, end)]
        caption = plain_text(captions[-1]) if captions else ""
        yield _records(text[start:end], text.count("\n", 0, start) + 1), caption
        last_end = end


def _records(body: str, line: int) -> list[Record]:
    """Cut the inside of a table, which starts on that ``line``, into rows and rules."""
    # What is taken out leaves its line ends behind, so that every row keeps its number.
    body = _WITHOUT_TEXT.sub(lambda found: "\n" * found[0].count("\n"), body)
    records: list[Record] = []
    for piece in _ROW_END.split(_DIVIDER.sub(r"\1\\\\", body)):
        row, n_rules = _RULE.subn("", piece)
        first_line = line + row[: len(row) - len(row.lstrip())].count("\n")
        line += piece.count("\n")
        row = _SPAN.sub(lambda x: x[2] + "&" * (int(x[1]) - 1) * ("&" in x.string), row)
        cells = [plain_text(cell) for cell in re.split(r"(?<!\\)&", row)]
        above = records[-1][1] if records else []
        if n_rules:
            records.append((first_line, ["---"]))
        elif len(above) == len(cells) and _continues(cells, above):
            above[:] = [f"{start} {end}".strip() for start, end in zip(above, cells, strict=True)]
            continue
        if any(cells):
            records.append((first_line, cells))
    return records


def _continues(cells: list[str], above: list[str]) -> bool:
    """Tell whether a row only holds the rest of lists that the row above broke after a comma."""
    return all(start.endswith(",") for start, end in zip(above, cells, strict=True) if end)


def plain_text(latex: str) -> str:
    """Return the text that some LaTeX prints. Every footnote mark becomes †."""
    text = re.sub(r"\\([`'^\"]|mathring)\{?\\?(\w)\}?", lambda x: x[2] + _ACCENTS[x[1]], latex)
    text = re.sub(r"\\([a-zA-Z]+ ?|.)", _printed, _FOOTNOTE.sub("†", text))
    text = re.sub(r"\^(?=[°†′])", "", re.sub(r"[${}]", "", text)).replace("~", " ")
    text = re.sub(r"\^(\d)(?!\d)", lambda found: "⁰¹²³⁴⁵⁶⁷⁸⁹"[int(found[1])], text)
    return " ".join(unicodedata.normalize("NFC", text).split())


def _printed(macro: re.Match[str]) -> str:
    """Return what a macro prints. One that is not known is left as it is."""
    name = macro[1].strip() or " "
    if name in _SIGNS or _LAYOUT.fullmatch(name):
        return _SIGNS.get(name, "")
    letter = name.removeprefix("var").removeprefix("up").replace("ambda", "amda")
    try:
        case = "CAPITAL" if letter[:1].isupper() else "SMALL"
        return unicodedata.lookup(f"GREEK {case} LETTER {letter}") + " " * macro[0].endswith(" ")
    except KeyError:
        return macro[0]
