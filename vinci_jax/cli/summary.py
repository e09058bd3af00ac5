"""What a run leaves on the screen."""

import sys
from collections import Counter
from itertools import filterfalse

from vinci_jax.base.errors import InputError
from vinci_jax.base.progress import say
from vinci_jax.base.words import at_most, plural, with_errors
from vinci_jax.calibration.grades import GRADES, POOR
from vinci_jax.cli.console import print_table
from vinci_jax.cli.options import NOTHING_USABLE
from vinci_jax.schema.columns import Row
from vinci_jax.schema.status import MEANINGS, is_correction, join_status, split_status
from vinci_jax.store.folder import Store
from vinci_jax.store.grades import NIGHTS
from vinci_jax.store.night import OBSERVATIONS
from vinci_jax.store.results import Results

_MOST_ROWS, _MOST_NIGHTS = 30, 5


def summarise(results: Results) -> None:
    """Print the results, or their counts if they are many."""
    store = results._store
    counts = store.counts()
    if 0 < counts["observations"] <= _MOST_ROWS:
        _print_rows(store.rows())
    say(counts_line(store))
    if store.is_settled():
        _print_grades(store)
    if not counts["with_mu2"] and (counts["nights"] or not (store.part or store.merged.parts)):
        raise InputError(NOTHING_USABLE)


def counts_line(store: Store) -> str:
    """How much a result folder holds, and where its table is."""
    counts = store.counts()
    return (
        f"{plural(counts['observations'], 'observation')} on {plural(counts['nights'], 'night')}, "
        f"{counts['with_mu2']} with μ² and {counts['with_v2']} with V²: "
        f"{store.folder / OBSERVATIONS}"
    )


def _print_grades(store: Store) -> None:
    nights = sorted(store.grades(), key=lambda night: -night["severity"])
    counts = Counter(night["grade"] for night in nights)
    if nights:
        tally = ", ".join(f"{counts[grade]} {grade}" for grade in GRADES)
        say(f"Nights: {tally}; the reasons are in {store.folder / NIGHTS}")
    poor = (f"{night['night']} is poor: {night['reasons']}" for night in nights[: counts[POOR]])
    for line in at_most(poor, _MOST_NIGHTS):
        say(f"  {line}")


def _print_rows(rows: list[Row]) -> None:
    headings = ("night", "target", "B (m)", "scans", "μ²", "T²", "V² ± stat ± syst", "status")
    cells = [
        (
            row["night"],
            row["target"] or "–",
            "–" if row["baseline_m"] is None else f"{row['baseline_m']:.3f}",
            "–" if row["n_scans"] is None else f"{row['n_used']}/{row['n_scans']}",
            with_errors(row["mu2"], row["mu2_err"]),
            with_errors(row["t2"]),
            with_errors(row["v2"], row["v2_err_stat"], row["v2_err_syst"]),
            join_status(code for code in split_status(row["status"]) if not is_correction(code)),
        )
        for row in rows
    ]
    print_table(headings, cells, sys.stdout)
    sys.stdout.flush()
    codes = Counter(code for row in rows for code in split_status(row["status"]))
    for code in filterfalse(is_correction, codes):
        say(f"  {code}: {MEANINGS.get(code, 'unknown to this release')}")
    if notes := [f"{code} ({count})" for code, count in codes.items() if is_correction(code)]:
        say(f"Measured and taken out, so no cause for doubt: {', '.join(notes)}")
    for entry in dict.fromkeys(row["calibrator_entry"] for row in rows if row["calibrator_entry"]):
        say(f"Calibrator {entry}")
