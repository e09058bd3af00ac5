"""How Sphinx builds the manual as a site. Run by ``make docs``."""

from typing import Any

from pygments.lexers.special import TextLexer

from vinci_jax import __version__

project, release = "vinci-jax", __version__
extensions = ["myst_parser", "sphinx.ext.autodoc"]
html_theme, html_title = "furo", "vinci-jax"
html_show_copyright = html_copy_source = False
myst_heading_anchors = 3
default_role = "code"
autodoc_default_options = {"members": True, "undoc-members": True, "member-order": "bysource"}
autodoc_typehints = "none"
autodoc_preserve_defaults = True

# A page that is left out of these is a warning, and so an error.
CHAPTERS = {
    ("Guide", "guide"): (
        "install tutorial first-night fetch archive packing cluster calibrators calibrate report "
        "fit publishing inject research python notebooks"
    ),
    ("Method and validation", "method"): (
        "raw-files stages/index optimal injection metrics calibrators calibration joint nights "
        "fitting geometry simulator checks speed gpu"
    ),
    ("Reference", "reference"): "commands settings tables outputs oifits python glossary",
    ("Development", "development"): "index formats runs decoder",
}
STAGES = "dark-and-kappa localisation photometry wavelets power selection bootstrap quality"


def add_contents(_: Any, page: str, source: list[str]) -> None:
    """The side bar's lists are added here, so that the pages stay plain Markdown."""
    lists = {"index": CHAPTERS, "method/stages/index": {("", "method/stages"): STAGES}}
    for (caption, folder), names in lists.get(page, {}).items():
        pages = [f"/{folder}/{name}" for name in names.split()]
        lines = [":hidden:", *[f":caption: {caption}"] * bool(caption), "", *pages]
        source[0] += "\n".join(["", "```{toctree}", *lines, "```", ""])


def hide_factories(*arguments: Any) -> tuple[str | None, str | None]:
    """A dataclass shows a default that is made for each instance as ``<factory>``."""
    signature, returned = arguments[-2:]
    return signature and signature.replace("<factory>", "..."), returned


def setup(app: Any) -> None:
    app.connect("autodoc-process-signature", hide_factories)
    app.add_lexer("csv", TextLexer)
    app.connect("source-read", add_contents)
