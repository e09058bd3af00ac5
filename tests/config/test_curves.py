import numpy as np
import pytest
from astropy.table import Table

from vinci_jax import Config, InputError
from vinci_jax.instrument.passband import passband

CURVE = np.array([(2.0, 0.0), (2.1, 0.8), (2.3, 0.4), (2.5, 0.0)])


def load(path, text=None):
    if text is not None:
        path.write_text(text, encoding="utf-8")
    return Config().updated(passband={"k_curve": path}).passband


@pytest.mark.parametrize(
    ("heading", "axis", "said"),
    [
        ("wavelength_um,transmission", lambda um: um, ""),
        ("Wavelength (Å),Response", lambda um: um * 1e4, ""),
        ("lambda_nm,T (%)", lambda um: um * 1e3, ""),
        ("# wave/angstrom,throughput", lambda um: um * 1e4, ""),
        ("λ [microns],transmittance", lambda um: um, ""),
        ("wl_m,efficiency", lambda um: um * 1e-6, ""),
        ("wavenumber (cm-1),transmission", lambda um: 1e4 / um, ""),
        ("wavenumber,transmission", lambda um: 1e4 / um, ""),
        ("wavelength,transmission", lambda um: um * 1e3, "taken as nm"),
        ("# from a filter service", lambda um: um * 1e4, "has no headings"),
    ],
)
def test_a_curve_is_the_same_in_any_unit(tmp_path, capsys, heading, axis, said):
    text = "".join(f"{axis(um)},{value}\n" for um, value in CURVE)
    assert np.array(load(tmp_path / "k", f"{heading}\n{text}").k_curve) == pytest.approx(CURVE)
    warnings = capsys.readouterr().err
    assert said in warnings if said else not warnings


@pytest.mark.parametrize("order", [1, -1])
def test_sharp_edges_stay_sharp(tmp_path, order):
    rows = ["2.0,0", "2.0,1", "2.4,1", "2.4,0"][::order]
    band = passband("K", load(tmp_path / "k", "\n".join(["wavelength,transmission", *rows])))
    assert band.centre_per_cm == pytest.approx((1e4 / 2.0 + 1e4 / 2.4) / 2)


def test_an_error_cell_and_another_band_are_reported(tmp_path, capsys):
    with pytest.raises(InputError, match="line 2: wavelength is #DIV/0!"):
        load(tmp_path / "k", "wavelength,transmission\n#DIV/0!,0\n2.1,1\n2.3,1\n")
    load(tmp_path / "k", "wavelength,transmission\n1.5,1\n1.7,1\n")
    assert "1.6 µm, which is not in K" in capsys.readouterr().err


def test_the_sample_curves(shared_data):
    path = shared_data / "curves/twomass-Ks.ecsv"
    table = Table.read(path)
    expected = np.column_stack([table["wavelength"].to("um").value, table["response"]])
    assert np.array(load(path).k_curve) == pytest.approx(expected)
    with pytest.raises(InputError, match=r"curve-error-cell\.csv, line 2.*#DIV/0!"):
        load(shared_data / "faults/curve-error-cell.csv")


@pytest.mark.parametrize(("tail", "noise"), [(1e-4, 0), (2e-3, 0), (0, 0.003), (0, 0.01)])
def test_tails_and_noise_do_not_widen_the_band(tmp_path, tail, noise):
    um = np.linspace(1, 3, 1001)
    clean = np.interp(um, [1.98, 2.02, 2.38, 2.42], [0, 1, 1, 0])
    measured = np.maximum(clean, tail) + np.random.default_rng(1).normal(0, noise, len(um))
    rows = "".join(f"{x},{y}\n" for x, y in zip(um, measured, strict=True))
    band = passband("K", load(tmp_path / "k", "wavelength_um,transmission\n" + rows))
    assert 1e4 / band.wavenumber_per_cm[[-1, 0]] == pytest.approx([1.98, 2.42], abs=0.005)
    assert 1e4 / band.centre_per_cm == pytest.approx(
        1 / np.average(1 / um, weights=clean**2 / um**2), rel=2e-4
    )


def test_a_leak_that_holds_power_stays():
    curve = [(1.5, 0.05), (1.6, 0.05), (1.61, 0), (1.99, 0), (2.0, 1), (2.4, 1)]
    band = passband("K", Config().updated(passband={"k_curve": curve}).passband)
    assert 1e4 / band.wavenumber_per_cm[-1] == pytest.approx(1.5, abs=0.005)


@pytest.mark.parametrize(
    ("heading", "said"), [("transmission", "line 2.*below 0"), ("transmission (dB)", "in 'dB'")]
)
def test_what_is_no_transmission_is_refused(tmp_path, heading, said):
    with pytest.raises(InputError, match=said):
        load(tmp_path / "k", f"wavelength,{heading}\n2.0,-0.3\n2.1,1\n2.3,1\n")


def test_a_row_of_ecsv_may_be_turned_off(tmp_path, capsys):
    path = tmp_path / "k.ecsv"
    Table(CURVE * [1e3, 1], names=["wavelength", "transmission"], units=["nm", ""]).write(path)
    curve = load(path, path.read_text().replace("2100.0", "# 2100.0")).k_curve
    assert np.array(curve) == pytest.approx(CURVE[[0, 2, 3]])
    assert "starts with # is not read" in capsys.readouterr().err
