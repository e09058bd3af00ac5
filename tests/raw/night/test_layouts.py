"""The same light gives the same μ², however it is written."""

import json
import tomllib

import numpy as np
import pytest
from astropy.table import Table

import vinci_jax
from tests.raw.writer import Style, light, random_style, write
from vinci_jax import InputError


def reduced(observation):
    return vinci_jax.reduce_observations([observation], backend="numpy")[0]


def read(folder, layout=None):
    if layout is not None:
        (folder / "layout.toml").write_text(layout)
    path = None if layout is None else folder / "layout.toml"
    (observation,) = vinci_jax.read_observations(folder, layout=path)
    return observation


@pytest.mark.parametrize("seed", range(40))
def test_random_layouts(tmp_path, seed):
    rng = np.random.default_rng(seed)
    band = str(rng.choice(["K", "K", "H"]))
    simulated = light(
        seed,
        band=band,
        n_samples=int(rng.integers(300, 900)),
        opd_step_um=round(rng.uniform(0.3, 0.55) * (1 if band == "K" else 0.75), 4),
        sample_period_s=1 / rng.uniform(1000, 3400),
        triangular=bool(rng.integers(2)),
        speed_ripple=float(rng.choice([0, 0.05])),
        dark_slope=float(rng.choice([0, 6])),
    )
    style = random_style(rng)
    write(tmp_path, simulated.observation, style)
    result, direct = reduced(read(tmp_path)), reduced(simulated.observation)
    assert result.mu2 == pytest.approx(direct.mu2, rel=1e-4), style
    assert result.n_used == direct.n_used
    assert result.mu2 == pytest.approx(simulated.truth.mu2, abs=4 * result.mu2_err)
    if style.time_unit is None:
        assert "no_scan_times" in result.status
    else:
        assert result.row["baseline_m"] == pytest.approx(simulated.truth.baseline_m, abs=0.01)
    assert "header_conflict" not in result.status


def test_the_unlabelled_night_needs_no_options(cli, shared_data, tmp_path):
    assert cli("reduce", shared_data / "nights/unlabelled-night", "-o", tmp_path).exit_code == 0
    table = Table.read(tmp_path / "observations.ecsv")
    truth = Table.read(shared_data / "nights/truth.ecsv")[2:]
    assert list(table["file"]) == list(truth["file"])
    assert list(table["mu2"]) == pytest.approx(list(truth["mu2"]), rel=0.02)


@pytest.mark.parametrize(
    ("style", "cards", "layout", "message"),
    [
        (Style(opd_column=None), {}, "", "set `opd_step_um`"),
        (Style(opd_column=None, rows="scan"), {}, "", "set `opd_step_um`"),
        (Style(opd_column=None, time_unit=None), {"ESO DET SCAN NREADS": 512}, "", "`opd_step_um`"),
        (
            Style(opd_column=None, time_unit=None),
            {},
            "samples_per_scan = 512",
            "`samples_per_scan`",
        ),
        (
            Style(opd_column=None, settling=9, flyback=20),
            {},
            "skip_start = 9\nskip_end = 20",
            "set `opd_step_um`",
        ),
    ],
)
def test_a_layout_file_supplies_what_the_files_lack(tmp_path, style, cards, layout, message):
    observation = light().observation
    write(tmp_path, observation, style, cards=cards)
    with pytest.raises(InputError, match=message):
        read(tmp_path)
    np.testing.assert_array_equal(
        read(tmp_path, f"opd_step_um = 0.43771\n{layout}").on, observation.on
    )


def test_calibration_files_need_no_ramp(tmp_path):
    observation = light().observation
    write(
        tmp_path, observation, Style(opd_column=None, time_unit=None), ["off", "beam_a", "beam_b"]
    )
    write(tmp_path, observation, kinds=["on"])
    assert reduced(read(tmp_path)).mu2 == pytest.approx(reduced(observation).mu2, rel=1e-6)


def test_wrong_region_names_are_overruled_and_reported(tmp_path):
    observation = light().observation
    for path in write(tmp_path, observation, Style(order=(2, 1, 0, 3))).values():
        content = path.read_bytes().replace(b"PA\0\0", b"??\0\0").replace(b"I1\0\0", b"PA\0\0")
        path.write_bytes(content.replace(b"??\0\0", b"I1\0\0"))
    result = reduced(read(tmp_path))
    assert "header_conflict" in result.status
    assert result.mu2 == pytest.approx(reduced(observation).mu2, rel=1e-6)


def test_a_scan_length_that_the_data_contradict_is_flagged(tmp_path):
    write(tmp_path, light().observation, cards={"ESO DET SCAN NREADS": 256})
    assert read(tmp_path).meta.flags == ("header_conflict",)


def test_a_wrong_label_stops_the_file_until_the_layout_overrules_it(tmp_path):
    observation = light().observation
    write(tmp_path, observation, kinds=["off", "beam_a", "beam_b"])
    write(tmp_path, observation, kinds=["on"], cards={"ESO DPR TYPE": "SKY"})
    with pytest.raises(InputError, match="says off-source, but its light is that of on-source"):
        read(tmp_path)
    np.testing.assert_array_equal(read(tmp_path, "[kinds]\nsky = 'on'").on, observation.on)


def test_the_stated_band_is_checked_against_the_fringes(tmp_path):
    write(tmp_path, light(band="H", opd_step_um=0.32).observation, cards={"ESO INS FILT NAME": "K"})
    with pytest.raises(
        InputError, match=r"1\.[56]\d µm, in the H band, but its band is given as K"
    ):
        read(tmp_path)
    assert read(tmp_path, "band = 'h'").band == "H"


@pytest.mark.parametrize("band", ["K", "H"])
def test_an_unstated_band_is_found(tmp_path, band):
    write(
        tmp_path, light(band=band, opd_step_um=0.32).observation, cards={"ESO INS FILT NAME": None}
    )
    observation = read(tmp_path)
    assert (observation.band, observation.meta.flags) == (band, ("band_inferred",))


def test_inspect_explains_and_its_layout_can_be_used(cli, tmp_path):
    observation = light(triangular=True).observation
    style = Style(rows="scan", order=(3, 0, 2, 1), named=False, labelled=False)
    paths = write(tmp_path / "raw", observation, style)
    result = cli("inspect", tmp_path / "raw", "--json")
    assert result.exit_code == 0
    report = json.loads(result.stdout)
    assert report["observations"][0]["files"] == {kind: str(path) for kind, path in paths.items()}
    assert "PA = DATA3, PB = DATA1, from the light" in report["files"][3]["inferred"]["signals"]
    assert tomllib.loads(report["layout"]) == {}
    settings = [line[2:] for line in report["layout"].splitlines() if " = " in line][:-2]
    assert 'ramp = "triangular"' in settings
    np.testing.assert_array_equal(read(tmp_path / "raw", "\n".join(settings)).on, observation.on)
    assert "IMAGING_DATA: 60 rows of EXPTIME 1E s" in cli("inspect", paths["on"], "--all").stdout
