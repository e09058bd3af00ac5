"""The fields of each kind of table, and the quantities that several kinds give in several ways."""

import math
from collections.abc import Sequence
from itertools import permutations, product

from vinci_jax.base.dates import JD_LESS_MJD
from vinci_jax.schema.columns import OBSERVATION_COLUMNS, V2_COLUMNS
from vinci_jax.tables.headings import Field, Kind
from vinci_jax.tables.reading import RowError, Table, TableRow

_ABOVE_ZERO = 1e-300
_ERROR_WORDS = "err error sigma sig σ unc uncertainty"
_PART_WORDS = {"stat": "stat statistical", "syst": "syst sys systematic", "total": "tot total"}
_BAND_WORDS = {"K": "k ks", "H": "h"}
_LONGEST_BASELINE_M = 2000
_AN_ANGLE = "write degrees, or sexagesimal as 14 06 40.9"


def _joined(*groups: str) -> list[str]:
    """Spell one word of each group in every order. The word ``-`` stands for none."""
    choices = product(*map(str.split, groups))
    return ["".join(order) for words in choices for order in permutations(words)]


def _measured(
    value: Field, words: str, most_error: float, band: str = "", has_parts: bool = False
) -> list[Field]:
    """Declare a value that goes by these ``words``, and its error. A band may be in the heading.

    A heading such as ``error``, which names no value or no band, serves those that have no other.
    """
    name, in_band = f"{value.name}_{band.lower()}".rstrip("_"), _BAND_WORDS.get(band, "-")
    value = value._replace(name=name, spellings=_joined(words, in_band), kind="number")
    # "dV2" is an error, but "UDD" is a diameter.
    signs = f"{_ERROR_WORDS} e" + " d δ" * has_parts
    error = Field(
        f"{name}_err",
        _joined(f"{words} -" if band else words, signs, in_band),
        _joined(_ERROR_WORDS) + _joined(words, signs) + ["e"] * (not has_parts),
        kind="number",
        unit=value.unit,
        limits=(0, most_error),
        advice=f"give an error from 0 to {most_error:g} {value.unit}".rstrip(),
        spare=value.spare,
        error_of=name,
    )
    parts = [
        error._replace(
            name=f"{name}_err_{part}",
            spellings=_joined(words, f"{signs} -", part_words),
            guesses=_joined(f"{signs} -", part_words),
        )
        for part, part_words in _PART_WORDS.items()
    ]
    return [value, error, *parts * has_parts]


def _field(name: str, spellings: str = "", guesses: str = "") -> Field:
    return Field(name, spellings.split(), guesses.split())


def _number(name: str, unit: str | None, spellings: str = "", guesses: str = "") -> Field:
    return _field(name, spellings, guesses)._replace(kind="number", unit=unit)


def _fraction(name: str, least: float) -> Field:
    advice = "give a fraction, or a percentage under a heading with (%)"
    return Field(name, unit="", limits=(least, 1.5), advice=advice, required=True, is_contrast=True)


_STAR = _field("target", "object", "star name target_name star_name source")._replace(
    kind="star", required=True, advice="name the star"
)
_BAND = _field("band", "", "filter waveband filter_name passband")
_WAVELENGTH = _number(
    "wavelength_um",
    "um",
    "wavelength lambda λ eff_wave lambda_eff λ_eff",
    "wave wavelengths wavelen wl wvl wav lam",
)._replace(limits=(0.1, 100), advice="give µm, or state its unit, as (nm)")
_POSITION = [
    Field("ra_deg", ["ra"], (), "angle", "deg", limits=(0, 360), advice=_AN_ANGLE),
    Field("dec_deg", ["dec", "de"], (), "angle", "deg", limits=(-90, 90), advice=_AN_ANGLE),
]
_LENGTHS = [
    _number("baseline_m", "m", "baseline projected_baseline baseline_length b_proj bp", "b base"),
    _number("u_m", "m", "u ucoord"),
    _number("v_m", "m", "vcoord")._replace(follows=("v", "u_m")),
]
_OBSERVATION = [
    _STAR,
    _number("mjd", "d", "mjd_obs modified_julian_date"),
    _number("jd", "d", "julian_date julian_day", "hjd bjd"),
    *(length._replace(other_unit="1/rad") for length in _LENGTHS),
    _number("frequency", "1/rad", "spatial_frequency sp_freq b/λ b/lambda"),
    _BAND,
    _WAVELENGTH,
    *_POSITION,
    _field("file", "", "filename arcfile"),
    _field("status"),
    _field("estimator"),
    Field("simulated", kind="truth"),
]
_A_BASELINE = ("baseline_m", "u_m", "frequency")
_V2_WORDS = "v2 vis2 vis2data vsq sqvis visibility2 squared_visibility"

V2 = Kind(
    [
        *_OBSERVATION,
        *_measured(_fraction("v2", -0.5), _V2_WORDS, 1, has_parts=True),
        *_measured(_fraction("vis", -0.5), "v vis visibility visamp", 1, has_parts=True),
        _number(
            "azimuth_deg",
            "deg",
            "azimuth azim az position_angle pa",
            "baseline_pa baseline_angle angle",
        )._replace(limits=(-360, 360), advice="give degrees east of north"),
        _number("bandwidth_um", "um", "bandwidth eff_band δλ"),
        _field("calibrators", "calibrator cal cals calib"),
        Field("flagged", ["flag"], kind="truth"),
        _field("mu2", "μ2"),
        _field("v2_shared"),
        _field("calibration"),
        _field("spectra"),
    ],
    needs=[("v2", "vis", "mu2"), _A_BASELINE],
    alternatives=[("v2", "vis")],
    others={"Stations", "N", "Notes", *(column.name for column in V2_COLUMNS)},
)

MU2 = Kind(
    [
        *_OBSERVATION,
        *_measured(_fraction("mu2", -1), "mu2 μ2", 1),
        _field("setup", "", "configuration config"),
        _field("category", "", "role catg dpr_catg"),
        *map(_field, ("station_1", "station_2")),
        _number("kappa_mu2_err", "")._replace(limits=(0, 1e300), advice="give a positive fraction"),
        _number("delay_m", "m", "delay"),
        _number("packet_offset_um", "um", "packet_offset"),
        _number("piston_rms", ""),
        *(_number(name, None) for name in ("flux_a", "flux_b")),
    ],
    needs=[("target",), ("mjd", "jd"), _A_BASELINE, ("mu2",)],
    others={column.name for column in OBSERVATION_COLUMNS},
)

NUMBERED = ("hd", "hip", "hr")
STAR_NAMES = ("name", "target", "star", "id", "object", "calibrator", *NUMBERED, "alias")
_DIAMETER = Field(
    "diameter", unit="mas", limits=(0.03, 99.999), advice="give mas, from 0.03 to 100"
)
_DIAMETER_WORDS = (
    "diameter diam ud udd theta θ theta_ud θ_ud ud_diameter ud_diam diameter_ud diam_ud "
    "angular_diameter uniform_disk"
)

CALIBRATORS = Kind(
    [
        *(
            Field(x, [f"{x}_name", f"{x}_number", f"{x}_id"], kind="star")._replace(
                spare=x in (*NUMBERED, "alias")
            )
            for x in STAR_NAMES
        ),
        *(
            field
            for band in ("", "K", "H")
            for field in _measured(_DIAMETER._replace(spare=bool(band)), _DIAMETER_WORDS, 100, band)
        ),
        *(
            _number(f"error_{x}", "mas", f"e_{x} err_{x}")._replace(error_of="diameter")
            for x in "kh"
        ),
        _BAND._replace(guesses=[*_BAND.guesses, "lambda", "wavelength"]),
        *(angle._replace(spare=True) for angle in _POSITION),
        _field("role", "category")._replace(default="calibrator"),
        _field("status")._replace(default=""),
        _field("model", "type kind diameter_type disk")._replace(default=""),
    ],
    needs=[STAR_NAMES, ("diameter", "diameter_k", "diameter_h")],
    others={"listed_mas", "listed_err_mas", "n_observations"},
)

LAWS = {"linear": "linear u u_ld linear_coefficient", "power": "power alpha α power_coefficient"}
_COEFFICIENTS = [
    field
    for name, words in (LAWS | {"coefficient": "coefficient coeff"}).items()
    for band in ("", "K", "H")
    for field in _measured(Field(name, unit=""), words, 10, band)
]

LIMB_DARKENING = Kind(
    [_STAR, _BAND, _field("law", "model"), *_COEFFICIENTS],
    needs=[("target",), [field.name for field in _COEFFICIENTS if not field.error_of]],
)

_PLACES = [
    place._replace(limits=(_ABOVE_ZERO, 1e300), advice="give a number above 0", required=True)
    for place in (_WAVELENGTH, _number("wavenumber", "1/cm", "", "wavenumbers wn"))
]
_A_PLACE = ("wavelength_um", "wavenumber")
_RESPONSES = (
    "response transmittance transmissivity trans thru rsr efficiency relative_response "
    "spectral_response resp sensitivity qe t"
)
FLUXES = {
    "f_lambda": "flam f_λ flux_lambda",
    "f_nu": "f_ν flux_nu",
    "photons": "photlam photon_flux",
    "flux": "flux_density",
}

CURVE = Kind(
    [*_PLACES, _number("transmission", None, "throughput", _RESPONSES)],
    needs=[_A_PLACE, ("transmission",)],
    alternatives=[_A_PLACE],
    untitled=("wavelength", "transmission"),
)

SPECTRUM = Kind(
    [*_PLACES, *(_number(name, None, words) for name, words in FLUXES.items())],
    needs=[_A_PLACE, tuple(FLUXES)],
    alternatives=[_A_PLACE, tuple(FLUXES)],
)


def mjd_in(row: TableRow, limits: Sequence[float]) -> float | None:
    """Return a row's time as an MJD, from either of its columns."""
    name = "jd" if row["mjd"] is None else "mjd"
    if row[name] is None:
        return None
    if not limits[0] < (mjd := row[name] - JD_LESS_MJD * (name == "jd")) < limits[1]:
        way_out = "let the heading say what it is, as MJD, JD or JD-2450000"
        raise RowError(row, f"{name} is {row[name]:.12g}, which is no such date", way_out)
    return float(mjd)


def baseline_in(
    table: Table, row: TableRow, wavelength_um: float
) -> tuple[float, float | None, float | None]:
    """Return a row's baseline, u and v in metres, from whichever of them it gives."""
    length_m, u_m, v_m, from_frequency = (
        row[name] * wavelength_um * 1e-6
        if row[name] is not None and table.columns[name].scale[2] == "1/rad"
        else row[name]
        for name in ("baseline_m", "u_m", "v_m", "frequency")
    )
    from_uv = 0.0 if u_m is None or v_m is None else math.hypot(u_m, v_m)
    if length_m and from_uv and not math.isclose(length_m, from_uv, rel_tol=0.02):
        cause = f"the baseline is {length_m:g} m, but u and v give {from_uv:g} m"
        raise RowError(row, cause, "check their units")
    length_m = length_m or from_uv or from_frequency
    if not 0.01 < (length_m or 0) < _LONGEST_BASELINE_M:
        cause = f"the baseline is {f'{length_m:g} m' if length_m else 'missing'}"
        raise RowError(row, cause, "give it or u and v, and state their unit")
    if not from_uv and row["azimuth_deg"] is not None:
        angle = math.radians(row["azimuth_deg"])
        u_m, v_m = length_m * math.sin(angle), length_m * math.cos(angle)
    return length_m, u_m, v_m


def position_in(row: TableRow) -> tuple[float, float]:
    """Return a row's right ascension and declination in degrees, or two NaN if it has neither."""
    if (row["ra_deg"] is None) != (row["dec_deg"] is None):
        raise RowError(row, "has half of a position", "give both ra and dec, or neither")
    return (math.nan, math.nan) if row["ra_deg"] is None else (row["ra_deg"], row["dec_deg"])
