"""The stars' spectra, as a night records them and a run tells of them."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from vinci_jax.base.rows import Row
from vinci_jax.base.status import split_status
from vinci_jax.calibration.calibrators import Calibrator
from vinci_jax.calibration.roles import Use, star_keys
from vinci_jax.calibration.spectra import star_passband, stars_named
from vinci_jax.config import Config
from vinci_jax.store.night import StoredNight


def spectrum_record(
    rows: Sequence[Row], entries: Sequence[Calibrator | None], uses: Sequence[Use], config: Config
) -> dict[str, Any]:
    """For the provenance of a night. It is empty if there is nothing to tell."""
    unused = set()
    for row, entry, use in zip(rows, entries, uses, strict=True) if config.stars else ():
        for star in stars_named(star_keys(use.identity, entry), config):
            if not star_passband(row["band"], config.passband, star):
                unused.add((star.name, row["band"], ""))
            elif star.name != row["star_spectrum"]:
                unused.add((star.name, row["band"], row["star_spectrum"]))
    other = [row["star"] or row["file"] for row in rows if _has_other_spectrum(row)]
    record = {"unused_spectra": list(map(list, sorted(unused))), "other_spectrum": other}
    return {key: value for key, value in record.items() if value}


def _has_other_spectrum(row: Row) -> bool:
    return "other_spectrum" in split_status(row["status"])


def spectrum_warnings(nights: Sequence[StoredNight]) -> list[str]:
    """Spectra that were given and not used, and targets that need one."""
    records = [night.provenance["calibration"] for night in nights]
    unused = {tuple(each) for record in records for each in record.get("unused_spectra", ())}
    other = Counter(star for record in records for star in record.get("other_spectrum", ()))
    return [
        f"{name!r} in [stars] is not used in {band}: "
        + (f"{used!r} is the same star; remove one" if used else "give a spectrum that covers it")
        for name, band, used in sorted(unused)
    ] + [
        f"{star}: in {count} of its observations the fringes show another spectrum than the "
        f'calibrators\', so V² may be off by several percent; give its spectrum in [stars."{star}"]'
        for star, count in other.most_common()
    ]
