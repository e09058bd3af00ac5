"""Everything that is published states the spectra and the effective wavelengths behind it."""

import json

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

import vinci_jax
from tests.archive.test_publishing import calibrated
from tests.report.test_pages import star_page, text_of
from vinci_jax import InputError

SIGMA = np.linspace(1 / 2.4, 1 / 2.0, 4001)[1::2]
"""The middles of equal steps across the K band."""


def stated_um(photons):
    """The band is flat, and the settings stretch it to 2.15 µm for a star of even photons."""
    return f"{2.15 * SIGMA.mean() / np.average(SIGMA, weights=photons**2):.4f}"


MIRA = f"Mira in K: its own spectrum (a table), effective wavelength {stated_um(SIGMA**-3)}"
USUAL = "K band: effective wavelength 2.1500"
HOT = "HD2 in K: its own spectrum (a black body of 9000 K), effective wavelength " + stated_um(
    SIGMA**2 / np.expm1(14387.77 * SIGMA / 9000)
)
EXPECTED = {"Mira": MIRA, "HD1": USUAL}


@pytest.fixture(scope="module", params=[False, True], ids=["bracketed", "joint"])
def out(tmp_path_factory, request):
    stars = [("HD2", 0.45), ("Mira", 0.25), ("HD1", 0.3)] * 2 + [("HD2", 0.45)]
    rows = [(x, 52470.1 + at / 99, 60.0, mu2, 0.0004, "ok") for at, (x, mu2) in enumerate(stars)]
    results = calibrated(tmp_path_factory.mktemp("spectra"), rows, [("HD2", 1.5, 0.01)])
    flat = [(wavelength_um, 1.0) for wavelength_um in np.linspace(1.9, 2.5, 61).tolist()]
    spectra = {"Mira": {"spectrum": flat}, "HD2": {"temperature_k": 9000}}
    config = results.config.updated(stars=spectra, passband={"k_wavelength_um": 2.15})
    return vinci_jax.calibrate(results, config=config, joint=request.param, progress=False).folder


def cell(star):
    return f"{EXPECTED[star]} um; Calibrator {HOT} um"


def export(out, star, kind):
    return vinci_jax.export_results(out, star, format=kind, progress=False)[0]


def test_the_catalogue_and_the_json(cli, out):
    records = json.loads(cli("fit", out, "--json").stdout)
    for rows in (records, Table.read(out / "diameters.ecsv")):
        assert {x["target"]: x["spectra"] for x in rows} == {x: cell(x) for x in EXPECTED}


@pytest.mark.parametrize("star", EXPECTED)
def test_the_exports(out, star):
    assert set(Table.read(export(out, star, "csv"))["spectra"]) == {cell(star)}
    assert set(fits.getdata(export(out, star, "oifits"), "OI_VIS2")["NS_SPECTRA"]) == {cell(star)}
    printed = export(out, star, "latex").read_text()
    for words in (EXPECTED[star], f"Calibrator {HOT}"):
        assert rf"\noindent {words} $\mu$m.\par" in printed


@pytest.mark.parametrize("star", EXPECTED)
def test_the_exports_are_read_back_with_their_wavelength_and_statement(out, star):
    (expected,) = vinci_jax.fit_diameters(out, star, progress=False)
    paths = [export(out, star, kind) for kind in ("oifits", "csv", "latex")]
    for path in (*paths, *out.glob("nights/*/night.oifits")):
        (found,) = vinci_jax.fit_diameters(path, star, progress=False)
        assert found["diameter_mas"] == pytest.approx(expected["diameter_mas"], rel=2e-4)
        for name in ("spectra", "estimator", "calibration"):
            assert found[name] == expected[name]


def test_a_wavelength_that_a_latex_table_overrules_is_named(cli, out):
    printed = cli("fit", export(out, "HD1", "latex"), "--wavelength", "2.0")
    assert "not at --wavelength" in printed.stderr


def test_a_damaged_comment_in_a_latex_table_is_refused(out, tmp_path):
    text = export(out, "HD1", "latex").read_text()
    (tmp_path / "t.tex").write_text(text.replace('{"K": 2.', '{"K": 22.'))
    with pytest.raises(InputError, match=r"t\.tex: the comment .* is damaged; export it again"):
        vinci_jax.fit_diameters(tmp_path / "t.tex", progress=False)


def test_the_pages(out):
    first_page = vinci_jax.write_report(out, progress=False)
    assert text_of(first_page).count("with its own spectrum") == 2
    for star, words in EXPECTED.items():
        assert f"{words} μm. Calibrator {HOT} μm." in text_of(star_page(out, star))
    assert f"{HOT} μm." in text_of(star_page(out, "HD2"))
