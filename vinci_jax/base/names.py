"""When two names mean one star."""

import re
import unicodedata
from collections.abc import Collection, Iterable
from functools import lru_cache

_LETTERS = "αβγδεζηθικλμνξοπρστυφχψω"
_SHORT = (
    "alf bet gam del eps zet eta tet iot kap lam mu nu ksi omi pi rho sig tau ups phi chi psi ome"
)
_GREEK = str.maketrans(dict(zip(_LETTERS, _SHORT.split(), strict=True)))
_SPELT = {
    "alpha": "alf",
    "beta": "bet",
    "gamma": "gam",
    "delta": "del",
    "epsilon": "eps",
    "zeta": "zet",
    "theta": "tet",
    "iota": "iot",
    "kappa": "kap",
    "lambda": "lam",
    "xi": "ksi",
    "omicron": "omi",
    "sigma": "sig",
    "upsilon": "ups",
    "omega": "ome",
}
_OTHER_SHORT = {"alp": "alf", "the": "tet", "muu": "mu", "nuu": "nu", "khi": "chi", "omg": "ome"}
_LETTER_KEYS = _SPELT | _OTHER_SHORT | {short: short for short in _SHORT.split()}
_SIMBAD_PREFIX = re.compile(r"^\s*(?:(?:v|sv|em)\*|name[\s_])")
_SPELT_AT_START = re.compile("|".join(_SPELT))
_CONSTELLATIONS = """
andromedae:and antliae:ant apodis:aps aquarii:aqr aquilae:aql arae:ara arietis:ari aurigae:aur
bootis:boo caeli:cae camelopardalis:cam cancri:cnc canumvenaticorum:cvn canismajoris:cma
canisminoris:cmi capricorni:cap carinae:car cassiopeiae:cas centauri:cen cephei:cep ceti:cet
chamaeleontis:cha circini:cir columbae:col comaeberenices:com coronaeaustralis:cra
coronaeborealis:crb corvi:crv crateris:crt crucis:cru cygni:cyg delphini:del doradus:dor
draconis:dra equulei:equ eridani:eri fornacis:for geminorum:gem gruis:gru herculis:her
horologii:hor hydrae:hya hydri:hyi indi:ind lacertae:lac leonis:leo leonisminoris:lmi leporis:lep
librae:lib lupi:lup lyncis:lyn lyrae:lyr mensae:men microscopii:mic monocerotis:mon muscae:mus
normae:nor octantis:oct ophiuchi:oph orionis:ori pavonis:pav pegasi:peg persei:per phoenicis:phe
pictoris:pic piscium:psc piscisaustrini:psa puppis:pup pyxidis:pyx reticuli:ret sagittae:sge
sagittarii:sgr scorpii:sco sculptoris:scl scuti:sct serpentis:ser sextantis:sex tauri:tau
telescopii:tel trianguli:tri trianguliaustralis:tra tucanae:tuc ursaemajoris:uma ursaeminoris:umi
velorum:vel virginis:vir volantis:vol vulpeculae:vul
"""
_GENITIVES = dict(pair.split(":") for pair in _CONSTELLATIONS.split())
_GENITIVE = re.compile(f"(?<=.)({'|'.join(_GENITIVES)})(?=[a-c]?$)")
_IN_CONSTELLATION = rf"\d?(?:{'|'.join(_GENITIVES.values())})[a-c]?$"
_BAYER = re.compile(f"({'|'.join(_LETTER_KEYS)})(?={_IN_CONSTELLATION})")
_SYSTEMS = re.compile(
    f"(?P<bayer>{_BAYER.pattern})"
    rf"|(?P<flamsteed>\d+{_IN_CONSTELLATION})"
    rf"|(?P<variable>(?:[r-z]|[a-z]{{2}}|v\d+){_IN_CONSTELLATION})"
    r"|(?P<numbered>[a-z]+)(?=\+?\d)"
)
_LATIN = re.compile(f"[a-z]{_IN_CONSTELLATION}")
_SECONDARY = re.compile(r"[\s_\d-][B-D]$", re.IGNORECASE)
_PLAIN = re.compile(r"(HD|HIP|HR|TYC) *([1-9][0-9]*(?:-[0-9]+)*)")
_WELL_KNOWN = {
    "HD 128620, HIP 71683, HR 5459, GJ 559 A, Alf Cen A, Alf1 Cen, Rigil Kentaurus": (
        219.90,
        -60.83,
    ),
    "HD 128621, HIP 71681, HR 5460, GJ 559 B, Alf Cen B, Alf2 Cen, Toliman": (219.90, -60.84),
    "HD 123139, HIP 68933, HR 5288, Tet Cen, Menkent": (211.67, -36.37),
    "HD 102647, HIP 57632, HR 4534, Bet Leo, Denebola": (177.26, 14.57),
    "HD 10700, HIP 8102, HR 509, GJ 71, Tau Cet": (26.02, -15.94),
    "HD 216956, HIP 113368, HR 8728, Alf PsA, Fomalhaut": (344.41, -29.62),
    "HD 22049, HIP 16537, HR 1084, GJ 144, Eps Eri": (53.23, -9.46),
    "HD 61421, HIP 37279, HR 2943, Alf CMi A, Alf CMi, Procyon, Procyon A": (114.83, 5.22),
    "HD 48915, HIP 32349, HR 2491, Alf CMa A, Alf CMa, Sirius, Sirius A": (101.29, -16.72),
    "HD 217987, HIP 114046, GJ 887, Lacaille 9352": (346.47, -35.85),
    "HD 33793, HIP 24186, GJ 191, Kapteyn's Star": (77.92, -45.02),
    "HD 36395, HIP 25878, GJ 205": (82.86, -3.68),
    "HIP 70890, GJ 551, Proxima, Proxima Cen, Alf Cen C": (217.43, -62.68),
}
"""The names of each, and its right ascension and declination in degrees, J2000."""


@lru_cache(maxsize=4096)
def star_key(name: str) -> str:
    """A name without its case, separators, SIMBAD prefix, leading zeros and way of spelling."""
    if plain := _PLAIN.fullmatch(name):  # most of the JSDC's half million names
        return plain[1].lower() + plain[2].replace("-", ".")
    text = unicodedata.normalize("NFKC", name).casefold().translate(_GREEK)
    text = _SIMBAD_PREFIX.sub("", text)
    # Numbers stay apart and a plus stays: BD-1 2345, BD-12 345 and BD+12 345 are three stars.
    text = re.sub(r"(?<=\d)[^\w+]+(?=\d)|(?<=\d)_+(?=\d)", ".", text)
    text = re.sub(r"[^\w+.]|_|(?<!\d)\.|\.(?!\d)", "", text)
    text = re.sub(r"^(\D*)0+(?=\d)", r"\1", text)
    text = _GENITIVE.sub(lambda found: _GENITIVES[found[0]], text)
    # The constellation tells where the letter ends: "del Tau" does not begin with "delta".
    if letter := _BAYER.match(text) or _SPELT_AT_START.match(text):
        text = _LETTER_KEYS[letter[0]] + text[letter.end() :]
    return re.sub(r"^(gliese|gl)(?=\d)", "gj", text)


_GROUPS = [[star_key(name) for name in names.split(", ")] for names in _WELL_KNOWN]
_IDENTITY = {key: keys[0] for keys in _GROUPS for key in keys}
_OTHER_KEYS = {keys[0]: keys for keys in _GROUPS}
KNOWN_POSITIONS = dict(zip(_OTHER_KEYS, _WELL_KNOWN.values(), strict=True))
"""Of the well-known stars, by `identity`."""


def identity(name: str) -> str:
    """The name's key, or one key for all the names of a well-known star."""
    key = star_key(name)
    return _IDENTITY.get(key, key)


def depends_on_case(name: str) -> bool:
    """Whether it is one Latin letter in a constellation: b Cen and B Cen are two stars.

    Headers and catalogues often lose the case, so both have one key, and only a position decides.
    """
    return bool(_LATIN.match(star_key(name)))


def read_names(cell: str, known: Iterable[str]) -> tuple[str, ...]:
    """The names between the commas of a file's cell. A ``known`` name may hold commas itself."""
    with_commas = {(identity(name), name.count(",")) for name in known if "," in name}
    parts, names = cell.split(","), []
    while parts:
        starts = (",".join(parts[:count]) for count in range(len(parts), 1, -1))
        whole = (each for each in starts if (identity(each), each.count(",")) in with_commas)
        names.append(next(whole, parts[0]) if with_commas else parts[0])
        del parts[: 1 + names[-1].count(",")]
    return tuple(filter(None, names))


def may_be_companions(one: Collection[str], other: Collection[str]) -> bool:
    """Whether only one star is named as a secondary, which often has its primary's position."""
    first, second = (
        {name.strip()[-1].upper() for name in names if _SECONDARY.search(name.strip())}
        for names in (one, other)
    )
    return first != second


def names_conflict(one: Iterable[str], other: Iterable[str]) -> bool:
    """Whether two sets of identities differ within a naming system, like two HD numbers."""
    first, second = _by_system(one), _by_system(other)
    return any(first[system].isdisjoint(second[system]) for system in first.keys() & second.keys())


def _by_system(identities: Iterable[str]) -> dict[str, set[str]]:
    systems: dict[str, set[str]] = {}
    for key in (key for each in identities for key in _OTHER_KEYS.get(each, [each])):
        if found := _SYSTEMS.match(key):
            systems.setdefault(found["numbered"] or str(found.lastgroup), set()).add(key)
    return systems
