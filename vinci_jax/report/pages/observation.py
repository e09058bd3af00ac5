"""An observation's view, with the paper's diagnostics."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from vinci_jax import figures
from vinci_jax.config import Config
from vinci_jax.instrument.observation import Observation
from vinci_jax.packed.folder import covers, open_nights
from vinci_jax.raw.night.reading import read_night, survey
from vinci_jax.reduction.result import Reduction
from vinci_jax.report.cells import Link
from vinci_jax.report.site import FRINGES, Site, observation_folder
from vinci_jax.schema.columns import KAPPA_ELEMENTS, REJECTION_WORDS, Row, rejection_column
from vinci_jax.schema.status import Rejection
from vinci_jax.store.night import SCANS, StoredNight
from vinci_jax.store.recipe import Recipe
from vinci_jax.store.scanfile import stored_reductions

_SHAPE_REJECTIONS = Rejection.PACKET_WIDTH | Rejection.PEAK_POSITION | Rejection.PEAK_WIDTH
_FRINGES = "Calibrated by the paper's method."
_DASHES = {
    "paper": "Dashes: what is integrated.",
    "optimal": "The dashed window serves only the checks. The optimal estimator sums the whole "
    "packet, in a window and a band that it fits to the batch.",
}

CaptionedFigures = list[tuple[Figure, str]]


def write_observation(site: Site, night: StoredNight, row: Row, star: Link, recipe: Recipe) -> None:
    """The figures of single scans need the raw files; the rest come from the store."""
    (reduction,) = stored_reductions(night.folder / SCANS, [row])
    observation = _reread(night, row, recipe)
    drawn = [] if observation is None else _scan_figures(observation, reduction, recipe.config)
    drawn += [
        (figures.mean_spectrum(reduction, recipe.config), "The weighted mean of the kept scans."),
        (figures.mu2_against_photometry(reduction), "A trend would betray a bias."),
        (figures.histogram(reduction), "The scans are counted without their weights."),
    ]
    folder = observation_folder(row)
    site.write_page(
        f"{folder}/index.html",
        "observation.html",
        row=row,
        star=star,
        has_raw=observation is not None,
        kappa=KAPPA_ELEMENTS,
        rejections=[
            (REJECTION_WORDS[each], row.get(rejection_column(each)) or 0) for each in Rejection
        ],
        images=[
            site.save(
                f"{folder}/{FRINGES if caption == _FRINGES else f'{rank}.png'}", each, caption
            )
            for rank, (each, caption) in enumerate(drawn)
        ],
    )


def _reread(night: StoredNight, row: Row, recipe: Recipe) -> Observation | None:
    """From its pack or its four raw files; ``None`` unless one of those is still as it was."""
    places = (night.folder.parents[1] / each for each in night.provenance.get("packed", ()))
    for packed in open_nights(places)[0]:
        if covers(packed.inputs, night.provenance["inputs"]):
            members = (each for each in packed.observations if each.file == row["file"])
            if isinstance(observation := next(map(packed.try_read, members), None), Observation):
                return observation
    paths = night.provenance["groups"][row["file"]]
    sizes = {each["path"]: each["size"] for each in night.provenance["inputs"]}
    if not all(Path(path).is_file() and Path(path).stat().st_size == sizes[path] for path in paths):
        return None
    files = survey(paths, recipe.layout)[0].get(night.name, [])
    observations = read_night(files, recipe.layout, recipe.config).observations
    return next((each for each in observations if each.meta.file == row["file"]), None)


def _scan_figures(
    observation: Observation, reduction: Reduction, config: Config
) -> CaptionedFigures:
    scans = reduction.scan_columns
    bits, valid = scans["rejection"], np.flatnonzero(scans["valid"])
    if not len(valid):
        return []
    kept = np.flatnonzero(bits == 0)
    candidates = kept if len(kept) else valid
    typical = int(candidates[np.argsort(scans["weight"][candidates])[len(candidates) // 2]])
    note = (
        "A kept scan of median weight." if len(kept) else "No scan was kept; this is one of them."
    )
    dashes = _DASHES[reduction.row["estimator"]]
    drawn = [
        (figures.raw_signals(observation, typical), note),
        (figures.photometric_spectra(observation, config), "Means over the on-source batch."),
        (figures.interferogram(observation, typical, config), _FRINGES),
        (figures.wavelet_power(observation, typical, config), f"{note} {dashes}"),
    ]
    if rejected := [int(scan) for scan in valid if bits[scan]]:
        worst = max(rejected, key=lambda scan: (int(bits[scan]) & _SHAPE_REJECTIONS).bit_count())
        reasons = ", ".join(REJECTION_WORDS[each] for each in Rejection(int(bits[worst])))
        drawn.append((figures.wavelet_power(observation, worst, config), f"Rejected: {reasons}."))
    return drawn
