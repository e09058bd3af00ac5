import math

import pytest

from vinci_jax import Config, InputError
from vinci_jax.instrument.passband import passband
from vinci_jax.raw.layout import Layout
from vinci_jax.store.recipe import Recipe


def load(tmp_path, text, encoding="utf-8", kind=Config):
    (tmp_path / "settings.toml").write_text(text, encoding=encoding)
    return kind.from_toml(tmp_path / "settings.toml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_changes_only_what_it_names(tmp_path, encoding):
    config = load(tmp_path, "[Selection]\r\nMAX_JUMP_UM = 30\r\n", encoding)
    assert config == Config().updated(selection={"max_jump_um": 30.0}) != Config()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[selection]\nmax_jump = 3", "did you mean max_jump_um?"),
        ("[selectoin]\npiston = true", "did you mean selection?"),
        ("piston = false", "put it under [selection]"),
        ("[selection]\npiston = 'no'", "write true or false"),
        ("[selection]\nclip_sigma = 2,5", "decimal point"),
        ("[selection]\nclip_sigma = nan", "give a value from"),
        ("[bootstrap]\ndraws = 10", "from 100"),
        ("[bootstrap]\ndraws = 100.5", "whole number"),
        ("[power]\nwindow_fringes = 60", "raise it to 72"),
        ("[passband]\nk_curve = [[2000, 1], [2400, 1]]", "give them in µm"),
    ],
)
def test_a_mistake_is_named_with_its_way_out(tmp_path, text, message):
    with pytest.raises(InputError, match=r"settings\.toml") as error:
        load(tmp_path, text)
    assert message in str(error.value)


def test_a_curve_is_read_from_a_table_beside_the_file(tmp_path):
    (tmp_path / "k.csv").write_text("wavelength (nm);transmission\n2100;80%\n2300;80%\n")
    band = passband("K", load(tmp_path, "[passband]\nk_curve = 'k.csv'").passband)
    assert band.centre_per_cm == pytest.approx((1e4 / 2.1 + 1e4 / 2.3) / 2)
    assert band.width_per_cm == pytest.approx(1e4 / 2.1 - 1e4 / 2.3)


def test_a_recipe_survives_being_stored():
    config = Config().updated(
        selection={"clip_sigma": math.inf}, passband={"h_curve": [[1.5, 1], [1.7, 0.5]]}
    )
    recipe = Recipe(config=config, layout=Layout(kinds={"sky": "off"}, stations=["E0", "G1"]))
    assert Recipe.from_json(recipe.to_json()) == recipe
