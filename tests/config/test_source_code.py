"""Which edits of a metric's file count as another setting."""

import hashlib

import pytest

from vinci_jax import Config
from vinci_jax.store.recipe import Recipe

MODULE = """import jax
from jax.numpy import log
POWER = 2
TABLE = {}
TABLE["a"] = 1
def helper(x):
    return log(x) ** POWER * TABLE["a"]
def metric(scan):
    return helper(scan.p_a.mean())
"""


def recipe(folder, text):
    (folder / "edited.py").write_text(text)
    (folder / "s.toml").write_text('[metrics.m]\nfunction = "edited:metric"\n')
    return Recipe(config=Config.from_toml(folder / "s.toml"))


@pytest.mark.parametrize(
    ("text", "counts"),
    [
        (MODULE + "import os\nN = 3\n@jax.jit\ndef other(scan):\n    return helper(N)\n", False),
        ("# A comment.\n" + MODULE.replace("import log", "import exp, log"), False),
        (MODULE + "if __name__ == '__main__':\n    print(1)\n", False),
        (MODULE.replace("p_a", "p_b"), True),
        (MODULE.replace("log(x)", "x"), True),
        (MODULE.replace("= 2", "= 3"), True),
        (MODULE.replace("= 1", "= 3"), True),
        (MODULE.replace("import log", "import exp as log"), True),
        (MODULE + "def helper(x):\n    return x\n", True),
        (MODULE + "_ = TABLE.update(a=2)\n", True),
        (MODULE + "@TABLE.setdefault\ndef other():\n    pass\n", True),
    ],
)
def test_only_what_a_metric_uses_counts(tmp_path, text, counts):
    assert bool(recipe(tmp_path, MODULE).changes_from(recipe(tmp_path, text))) == counts


def test_a_helper_reached_by_its_name_as_text_counts(tmp_path):
    text = MODULE.replace("return helper", "return globals()['helper']")
    assert recipe(tmp_path, text).changes_from(recipe(tmp_path, text.replace("= 2", "= 3")))


def test_a_stored_fingerprint_of_the_whole_file_still_holds(tmp_path):
    stored = recipe(tmp_path, MODULE).to_json()
    (rule,) = stored["config"]["metrics"]
    del rule["code"]
    rule["source"] = hashlib.sha256(MODULE.encode()).hexdigest()[:12]
    assert not recipe(tmp_path, MODULE).changes_from(Recipe.from_json(stored))
    assert recipe(tmp_path, MODULE.replace("= 2", "= 3")).changes_from(Recipe.from_json(stored))
