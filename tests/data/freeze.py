"""Make the frozen sample of the store format that the importable vinci-jax writes.

    python tests/data/freeze.py [--replace] [FOLDER]

For each estimator it holds a store of two small simulated nights, and a model trained on that.
Never replace the sample of a format that has been released.
"""

import argparse
import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from vinci_jax.archive.updating.kept_lists import _kept_file
from vinci_jax.simulate.nights import simulate_nights
from vinci_jax.store.checksums import sealed
from vinci_jax.store.ecsv import FORMAT_VERSION

LIST, GONE = "listed.csv", Path("/gone/listed.csv")
SAMPLES = {"paper": ("out", "model.json"), "optimal": ("optimal", "optimal-model.json")}


def make(work, sample):
    def run(*arguments):
        subprocess.run([sys.executable, "-m", "vinci_jax", *arguments], cwd=work, check=True)

    simulate_nights(work / "raw", 2, n_observations=2, n_scans=40)
    for estimator, (store, model) in SAMPLES.items():
        options = ("--estimator", estimator, "--backend", "numpy", "--workers", "1")
        run("reduce", "raw", "-o", store, *options)
        run("train", store, "-o", str(sample / model), "--steps", "20")
        shutil.copytree(work / store, sample / store, ignore=shutil.ignore_patterns(".*"))
    (work / LIST).write_text("name,diameter_mas,err_mas\nHD123139,5.25,0.04\n")
    run("calibrate", "out", "-o", "listed", "--calibrators", LIST)
    shutil.copytree(work / "listed", sample / "listed", ignore=shutil.ignore_patterns(".*"))
    # The copy of a list is named after the list's path, which loses its local part here.
    _kept_file(sample / "listed", work / LIST).rename(_kept_file(sample / "listed", GONE))
    for path in [*sample.glob("*/nights/*/provenance.json"), sample / "listed/store.json"]:
        text = path.read_text().replace(str(work / LIST), str(GONE))
        path.write_bytes(sealed(json.loads(text.replace(f"{work}/", ""))))
    for path in sample.rglob("*.*"):
        if str(work).encode() in path.read_bytes():
            sys.exit(f"{path.relative_to(sample)}: holds a local path; take it out in this script")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    default = Path(__file__).parent / f"format-{FORMAT_VERSION}"
    parser.add_argument("folder", nargs="?", type=Path, default=default)
    parser.add_argument("--replace", action="store_true", help="for a format not yet released")
    arguments = parser.parse_args()
    folder = arguments.folder
    if folder.exists() and not (folder / "out/store.json").exists():
        parser.error(f"{folder}: exists and is not a sample; give another folder")
    if folder.exists() and not arguments.replace:
        parser.error(f"{folder}: exists; add --replace if its format has not been released")
    with tempfile.TemporaryDirectory() as temporary:
        work = Path(temporary).resolve()
        (sample := work / "sample").mkdir()
        make(work, sample)
        shutil.rmtree(folder, ignore_errors=True)
        shutil.copytree(sample, folder)


if __name__ == "__main__":
    main()
