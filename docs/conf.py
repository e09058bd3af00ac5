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
autodoc_default_options = {"members": True, "member-order": "bysource"}
autodoc_typehints = "none"
autodoc_preserve_defaults = True

# A page that is left out of these is a warning, and so an error.
CHAPTERS = {
    "Start here": "tutorial glossary first-night",
    "Raw files to μ²": "fetch raw-files packing archive stages/index optimal injection",
    "μ² to a paper": "calibrators calibration joint nights report fitting publishing oifits",
    "Speed": "speed gpu cluster decoder",
    "Research": "research simulator notebooks",
    "Reference": "settings outputs geometry python reference development",
}
STAGES = "dark-and-kappa localisation photometry wavelets power selection bootstrap quality"


def add_contents(_: Any, page: str, source: list[str]) -> None:
    """The side bar's lists are added here, so that the pages stay plain Markdown."""
    for caption, names in {"index": CHAPTERS, "stages/index": {"": STAGES}}.get(page, {}).items():
        lines = [":hidden:", *[f":caption: {caption}"] * bool(caption), "", *names.split()]
        source[0] += "\n".join(["", "```{toctree}", *lines, "```", ""])


def setup(app: Any) -> None:
    app.add_lexer("csv", TextLexer)
    app.connect("source-read", add_contents)
