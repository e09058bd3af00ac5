"""Every point of a file is fitted or counted."""

import json

import numpy as np
import pytest
from astropy.io import fits

from tests.products.test_oifits_points import WAVELENGTHS_M, v2_by_quadrature, write

V2 = v2_by_quadrature(3.0, WAVELENGTHS_M, np.ones_like)


def test_each_kind_of_unused_point_is_counted(cli, tmp_path):
    path = write(V2, path=tmp_path / "star.fits")
    with fits.open(path, "update") as hdus:
        rows = hdus["OI_VIS2"].data
        rows["VIS2DATA"][0, 0], rows["VIS2ERR"][0, 1:] = np.nan, [np.nan, 0]
        rows["UCOORD"][1] = rows["VCOORD"][1] = 0
        rows["TARGET_ID"][2], rows["FLAG"][3, 0], rows[5] = 7, True, rows[4]
        for name, instrument in (("OI_VIS2", "other"), ("OI_T3", "X")):
            hdus.append(hdus["OI_VIS2"].copy())
            hdus[-1].header.update(EXTNAME=name, INSNAME=instrument)
    result = cli("fit", path, "--json", "--catalogue", tmp_path / "sizes.ecsv")
    (fit,) = json.loads(result.stdout)
    counts = [fit[name] for name in ("n_points", "n_left_out", "n_repeated", "n_unusable")]
    assert (counts, result.exit_code) == ([23, 1, 3, 6], 1)
    assert fit["diameter_mas"] == pytest.approx(3.0, abs=1e-5)
    for words in (
        "9 of its 36 points cannot be used",
        "3 of a TARGET_ID that OI_TARGET lacks",
        "3 with a zero or impossible baseline",
        "1 with no finite V², 1 with no finite error, 1 with an error that is not positive",
        "3 points were given before",
        "not used: 1 OI_T3",
        "OI_VIS2 table 2, of 12 rows, is left out",
    ):
        assert words in result.stderr
    printed = cli("fit", path, "--target", fit["target"]).stdout
    assert "23 (+1 flagged, +3 repeated, +6 unusable)" in printed


def test_a_file_of_zero_errors_says_so(cli, tmp_path):
    result = cli("fit", write(V2, error=0.0, path=tmp_path / "star.fits"))
    assert (result.exit_code, "36 with an error that is not positive" in result.stderr) == (2, True)
