"""A star's own spectrum, from the settings to a diameter."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import j1

import vinci_jax
from vinci_jax import Config
from vinci_jax.base.errors import InputError
from vinci_jax.base.progress import Progress
from vinci_jax.calibration.bracketing import calibrate_rows
from vinci_jax.calibration.calibrators import Calibrators
from vinci_jax.calibration.spectra import spectrum_cells, star_passband
from vinci_jax.products.oifits_points import read_oifits
from vinci_jax.simulate import THETA_CEN, simulate_observation

SIGMA = np.linspace(1 / 2.4, 1 / 2.0, 1501)
WATER = 1 - 0.8 * np.linspace(-1, 1, len(SIGMA)) ** 6
HOT = SIGMA**2 / np.expm1(14387.77 * SIGMA / 20000)
MIRA = {"spectrum": list(zip(1 / SIGMA, WATER * SIGMA**3, strict=True))}


class Heard(Progress):
    def __init__(self):
        super().__init__()
        self.warnings = []

    def warn(self, message):
        self.warnings.append(message)


def mu2(photons, diameter_mas, baseline_m):
    x = math.pi * math.radians(diameter_mas / 3.6e6) * baseline_m * 1e6 * SIGMA
    return 0.5 * np.mean((photons * 2 * j1(x) / x) ** 2) / np.mean(photons) ** 2


def spectrum_of(path, heading, places, values):
    lines = (f"{place},{value}" for place, value in zip(places, values, strict=True))
    path.write_text("\n".join([heading, *lines]))
    return Config().updated(stars={"Mira": {"spectrum": path}})


@pytest.mark.parametrize(
    ("heading", "to_unit", "power"),
    [
        ("wavelength,f_lambda", 1, 3),
        ("wavelength,flux (erg/s/cm2/A)", 1e4, 3),
        ("lambda (nm),flux (W m-2 µm-1)", 1e3, 3),
        ("wavelength_um,F_nu", 1, 1),
        ("wavelength_um,flux (mJy)", 1, 1),
        ("wavelength_um,flux (W/m2)", 1, 2),
        ("wavelength_um,photons", 1, 2),
        ("wavelength_um,photons (photons/s/m2/Hz)", 1, 0),
    ],
)
@pytest.mark.parametrize("step", [1, 10])
def test_every_kind_of_flux_gives_the_same_photons(tmp_path, heading, to_unit, power, step):
    places, values = (to_unit / SIGMA)[::step], (WATER * SIGMA**power)[::step]
    config = spectrum_of(tmp_path / "s.csv", heading, places, values)
    band = star_passband("K", config.passband, config.stars[0])
    assert band.centre_per_cm == pytest.approx(1e4 * SIGMA.mean(), rel=1e-4)
    assert band.width_per_cm == pytest.approx(833.33 / 1.0461, rel=1e-3)


@pytest.mark.parametrize(
    ("heading", "places", "message"),
    [
        ("wavelength,flux", (1.9, 2.5), "flux has no unit"),
        ("wavelength,flux (mag)", (1.9, 2.5), "no flux density"),
        ("wavelength,f_nu", (1000, 30000), "wavelengths have no unit"),
        ("wavelength_um,f_nu", (8, 13), "no light in H or K"),
    ],
)
def test_an_ambiguous_spectrum_is_refused(tmp_path, heading, places, message):
    with pytest.raises(InputError, match=message):
        spectrum_of(tmp_path / "s.csv", heading, places, (1, 1))


def test_lines_finer_than_a_scan_resolves_hardly_count():
    flux = (1 + 0.5 * np.cos(2 * np.pi * 300 * SIGMA)) * SIGMA**3
    config = Config().updated(stars={"x": {"spectrum": list(zip(1 / SIGMA, flux, strict=True))}})
    cells = spectrum_cells({"band": "K"}, {"x"}, config)
    # Counted in full, they would give 1.125.
    assert cells["spectrum_scale"] == pytest.approx(1, abs=0.01)


def test_a_table_replaces_what_was_known_of_its_star():
    config = Config().updated(stars={"HD 1": MIRA, "HD 2": {"temperature_k": 3000}})
    (star,) = config.updated(stars={"hd1": {"temperature_k": 9000}, "HD2": {}}).stars
    assert (star.temperature_k, star.spectrum) == (9000, ())
    with pytest.raises(InputError, match="both given"):
        config.updated(stars={"HD 1": MIRA | {"temperature_k": 9000}})


@pytest.mark.parametrize("joint", [False, True])
def test_spectra_reach_the_diameter_and_are_remembered(tmp_path, joint):
    lines = ["target,mjd,baseline_m,mu2,mu2_err"]
    for at, baseline_m in enumerate(np.linspace(40, 66, 9)):
        name, photons, size = ("Mira", WATER, 4) if at % 2 else ("HD123139", HOT, 5.305)
        lines.append(
            f"{name},{52470.05 + at / 50},{baseline_m},{mu2(photons, size, baseline_m)},1e-4"
        )
    (tmp_path / "mu2.csv").write_text("\n".join(lines))
    spectrum_of(tmp_path / "s.csv", "wavelength,f_nu", 1 / SIGMA, WATER * SIGMA)
    (tmp_path / "c.toml").write_text(
        '[stars.mira]\nspectrum = "s.csv"\n[stars."Theta Cen"]\ntemperature_k = 20000\n'
        "[stars.Vega]\ntemperature_k = 9600"
    )
    out, heard = tmp_path / "out", Heard()

    def diameter_mas(source):
        return vinci_jax.fit_diameters(source, target="Mira", progress=False)["diameter_mas"][0]

    vinci_jax.calibrate(tmp_path / "mu2.csv", out, joint=joint, progress=False)
    assert diameter_mas(out) < 3.95
    vinci_jax.calibrate(out, config=tmp_path / "c.toml", progress=heard)
    assert [each for each in heard.warnings if "[stars]" in each] == [
        "'Vega' in [stars] matches no observation; check its spelling"
    ]
    (tmp_path / "s.csv").unlink()
    vinci_jax.calibrate(out, tmp_path / "copy", progress=False)
    assert diameter_mas(tmp_path / "copy") == pytest.approx(4, abs=0.004)
    (oifits,) = out.rglob("*.oifits")
    assert diameter_mas(oifits) == pytest.approx(diameter_mas(out), rel=1e-6)
    assert read_oifits(oifits).data[0].statement.diameters

    only_h = Config().updated(stars={"Mira": {"spectrum": [(1.3, 1), (2.1, 1)]}})
    vinci_jax.calibrate(out, config=only_h, progress=heard)
    assert any("'Mira' in [stars] is not used in K" in each for each in heard.warnings)


@pytest.mark.parametrize("estimator", ["paper", "optimal"])
def test_water_bands_are_warned_of_until_their_spectrum_corrects_them(estimator):
    calibrator = replace(THETA_CEN, flux=10, n_scans=150, piston=0.5)
    target = replace(calibrator, category="SCIENCE", ra_deg=219.9, mjd=calibrator.mjd + 0.02)
    scenes = [
        calibrator,
        replace(target, target="Mira", diameter_mas=3, water_bands=0.8),
        replace(target, target="large", diameter_mas=6.5, dec_deg=-40, piston=0.2),
        replace(target, target="dispersed", dec_deg=-45, delay_m=100, humidity_percent=10),
    ]
    observations, truths = zip(*map(simulate_observation, scenes, range(4)), strict=True)
    reductions = vinci_jax.reduce_observations(observations, backend="numpy", estimator=estimator)
    unknown, known = (
        calibrate_rows([each.row for each in reductions], Calibrators.default(), config)
        for config in (Config(), Config().updated(stars={"Mira": MIRA}))
    )
    assert [row["target"] for row in unknown if "other_spectrum" in row["status"]] == ["Mira"]
    assert not any("other_spectrum" in row["status"] for row in known)
    assert unknown[1]["v2"] > 1.03 * truths[1].v2
    assert known[1]["v2"] == pytest.approx(truths[1].v2, rel=0.01)
