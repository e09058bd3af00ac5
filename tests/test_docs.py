import re
import runpy
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


@pytest.fixture(scope="module")
def refreshed():
    return runpy.run_path(str(ROOT / "docs/generate.py"))["refreshed"]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_reference_tables_are_current_and_links_lead_somewhere(page, refreshed):
    text = page.read_text(encoding="utf-8")
    assert refreshed(text) == text, "run `make docs`"
    for link in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / link).exists(), link


def test_the_files_that_the_development_page_names_exist():
    paths = re.findall(
        r"`(\w+/[\w/]+\.py)`", (ROOT / "docs/development/index.md").read_text("utf-8")
    )
    assert len(paths) > 20
    assert [
        x for x in paths if not any((ROOT / top / x).exists() for top in ("", "vinci_jax"))
    ] == []


def test_the_notebooks_page_links_to_every_notebook():
    page = (ROOT / "docs/guide/notebooks.md").read_text("utf-8")
    linked = re.findall(r"\]\(\.\./\.\./notebooks/([^)]+)\)", page)
    assert linked == sorted(path.name for path in (ROOT / "notebooks").glob("*.ipynb"))
