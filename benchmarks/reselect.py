"""``reselect`` on a million stored scans, against reducing their ``.Z`` files again.

Simulating and compressing 2000 observations would take far longer than the measurement. So one
simulated night is written once, and each other night gets its compressed tables under a new
primary header. Every file is still decompressed and reduced in full.
"""

import argparse
import io
import json
import shutil
from pathlib import Path

import ncompress
import numpy as np
from astropy.io import fits

from benchmarks.commands import measured
from vinci_jax.simulate.nights import simulate_nights

OBSERVATIONS = 20
_MAGIC = 3
_CLEAR = 256
_LITERALS = 247


def as_literals(content: bytes) -> bytes:
    """LZW codes that leave the table empty, so that any compressed stream can follow them."""
    packed = b""
    for start in range(0, len(content), _LITERALS):
        codes = np.array([*content[start : start + _LITERALS], _CLEAR])
        codes = np.pad(codes, (0, -len(codes) % 8))
        packed += np.packbits((codes[:, None] >> np.arange(9)) & 1, bitorder="little").tobytes()
    return packed


def make_archive(folder: Path, n_nights: int) -> None:
    simulate_nights(folder / "model", 1, n_observations=OBSERVATIONS)
    for rank, path in enumerate(sorted(folder.glob("model/*/*.fits"))):
        stream = io.BytesIO(path.read_bytes())
        header = fits.Header.fromfile(stream)
        tables = ncompress.compress(stream.read())
        for night in range(n_nights):
            moved = header.copy()
            # Sidereal days, so that the stars stand where they did.
            moved["MJD-OBS"] += 0.99726957 * night
            moved["ARCFILE"] = f"VINCI.{night}.{rank}.fits"
            target = folder / "raw" / str(night) / f"{rank}.fits.Z"
            target.parent.mkdir(parents=True, exist_ok=True)
            target.write_bytes(
                tables[:_MAGIC] + as_literals(moved.tostring().encode()) + tables[_MAGIC:]
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="needs 150 MB a night; the raw files are kept")
    parser.add_argument("--nights", type=int, default=100)
    arguments = parser.parse_args()
    folder = arguments.folder
    if not (folder / "model").exists():
        make_archive(folder, arguments.nights)
    for name in ("reduced", "reselected"):
        shutil.rmtree(folder / name, ignore_errors=True)
    reduce_s = measured("reduce", folder / "raw", "-o", folder / "reduced")["seconds"]
    reselect_s = measured("reselect", folder / "reduced", "-o", folder / "reselected")["seconds"]
    first, second = (
        (folder / name / "observations.ecsv").read_bytes() for name in ("reduced", "reselected")
    )
    figures = {
        "reduce_s": reduce_s,
        "reselect_s": reselect_s,
        "ratio": round(reduce_s / reselect_s, 1),
    }
    print(
        json.dumps(
            figures
            | {"scans": arguments.nights * OBSERVATIONS * 500, "same_table": first == second}
        )
    )


if __name__ == "__main__":
    main()
