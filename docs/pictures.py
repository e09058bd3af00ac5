"""Renew the manual's pictures and the notebooks' outputs. Run by ``make pictures``."""

import argparse
import base64
import contextlib
import io
import os
import re
import shutil
import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from PIL import Image
from playwright.sync_api import sync_playwright

from docs import walkthrough

DOCS = Path(__file__).resolve().parent
_WIDTH = 1100


def small(png: bytes) -> bytes:
    """A plot needs few colours."""
    result = io.BytesIO()
    Image.open(io.BytesIO(png)).convert("RGB").quantize(64).save(result, "png", optimize=True)
    return result.getvalue()


def photograph(page_path: Path, height: int, name: str) -> None:
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": _WIDTH, "height": height})
        page.goto(page_path.absolute().as_uri())
        (DOCS / name).write_bytes(small(page.screenshot()))


def tutorial() -> None:
    def run(words: list[str]) -> None:
        is_first_report = words[1] == "report" and not Path("out/report").exists()
        walkthrough.in_shell(words)
        if is_first_report:
            photograph(Path("out/report/index.html"), 560, "tutorial-report.png")

    walkthrough.follow(DOCS / "guide/tutorial.md", run)
    for source, name in (("tried/injection.png", "injection"), ("fomalhaut.png", "fit")):
        (DOCS / f"tutorial-{name}.png").write_bytes(small(Path(source).read_bytes()))


def demo() -> None:
    walkthrough.in_shell(["vinci-jax", "demo", "--realistic", "."])
    (star,) = Path("out/report/stars").glob("HD128621-*.html")
    photograph(star, 650, "report.png")


def notebooks() -> None:
    """Progress lines are dropped, and the names of temporary folders are shortened."""
    temporary = re.compile(re.escape(tempfile.gettempdir()) + r"/[\w-]+")
    for path in sorted((DOCS.parent / "notebooks").glob("*.ipynb")):
        notebook = nbformat.read(path, as_version=4)
        NotebookClient(notebook, timeout=600, record_timing=False).execute()
        for cell in (each for each in notebook.cells if each.cell_type == "code"):
            cell.outputs = [each for each in cell.outputs if each.get("name") != "stderr"]
            for data in (each.data for each in cell.outputs if "data" in each):
                if "image/png" in data:
                    png = small(base64.b64decode(data["image/png"]))
                    data["image/png"] = base64.b64encode(png).decode()
        notebook.metadata.pop("language_info", None)
        path.write_text(temporary.sub("...", nbformat.writes(notebook)) + "\n", encoding="utf-8")


def main() -> None:
    parts = {each.__name__: each for each in (tutorial, demo, notebooks)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts)
    only = parser.parse_args().only
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    for name in [only] if only else parts:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            parts[name]()


if __name__ == "__main__":
    main()
