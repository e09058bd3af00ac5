import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))
# The other tests have compiled the same kernels already.
SHARE_PROGRAMS = "from vinci_jax.reduction.kernels import cache; cache.use_compilation_cache()"


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_is_stored_with_its_outputs_and_is_small(path):
    cells = [each for each in nbformat.read(path, as_version=4).cells if each.cell_type == "code"]
    assert [each.execution_count for each in cells] == list(range(1, len(cells) + 1))
    assert any("image/png" in x.get("data", ()) for each in cells for x in each.outputs)
    assert path.stat().st_size < 400_000


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_runs_and_draws(path, tmp_path):
    notebook = nbformat.read(path, as_version=4)
    notebook.cells.insert(0, nbformat.v4.new_code_cell(SHARE_PROGRAMS))
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert any("image/png" in output.get("data", ()) for output in outputs)


def test_the_study_uses_public_names_only():
    cells = nbformat.read(NOTEBOOKS[3], as_version=4).cells
    code = "\n".join(each.source for each in cells if each.cell_type == "code")
    used = re.findall(r"\b(?:vinci_jax|research|simulate)\.\w+", code)
    public = Path(__file__).with_name("public_names.txt").read_text(encoding="utf-8").split()
    assert len(used) > 10
    assert [x for x in used if x not in public and f"vinci_jax.{x}" not in public] == []
