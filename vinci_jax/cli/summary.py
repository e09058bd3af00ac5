"""What a run leaves on the screen, and its exit status."""

import sys
from collections import Counter

from vinci_jax.archive.cautions import cautions, conflicts
from vinci_jax.base.rows import Row
from vinci_jax.base.status import MEANINGS, split_status
from vinci_jax.base.words import with_errors
from vinci_jax.cli.console import print_table, say
from vinci_jax.store.folder import OBSERVATIONS, PROBLEMS, Store

_MOST_ROWS = 30
_MOST_PROBLEMS = 20


def summarise(store: Store) -> int:
    """Print the results, or their counts if they are many, then the problems."""
    nights = store.current_nights()
    counts: Counter[str] = Counter()
    for night in nights:
        counts.update(night.provenance["counts"])
    if 0 < counts["observations"] <= _MOST_ROWS:
        _print_rows([row for night in nights for row in night.rows()])
    problems = store.problems()
    failed = [problem for problem in problems if problem.failed]
    _print_some("warning", conflicts(nights), "the nights' provenance.json")
    for warning in cautions(store, nights):
        say(f"warning: {warning}")
    _print_some("problem", [str(problem) for problem in failed], str(store.folder / PROBLEMS))
    if spare := len(problems) - len(failed):
        say(f"{spare} files were not needed: see {store.folder / PROBLEMS}")
    say(
        f"{counts['observations']} observations on {len(nights)} nights, {counts['with_mu2']} with "
        f"μ² and {counts['with_v2']} with V²: {store.folder / OBSERVATIONS}"
    )
    if not counts["with_mu2"]:
        say("error: nothing was usable; `vinci-jax inspect PATH` shows how files are read")
        return 2
    return 1 if failed else 0


def _print_some(label: str, lines: list[str], where: str) -> None:
    for line in lines[:_MOST_PROBLEMS]:
        say(f"{label}: {line}")
    if len(lines) > _MOST_PROBLEMS:
        say(f"...and {len(lines) - _MOST_PROBLEMS} more in {where}")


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
            row["status"],
        )
        for row in rows
    ]
    print_table(headings, cells, sys.stdout)
    sys.stdout.flush()
    for code in dict.fromkeys(code for row in rows for code in split_status(row["status"])):
        say(f"  {code}: {MEANINGS.get(code, 'unknown to this release')}")
    for entry in dict.fromkeys(row["calibrator_entry"] for row in rows if row["calibrator_entry"]):
        say(f"Calibrator {entry}")


def name_left_out(store: Store) -> int:
    """Say which stored nights are not part of the results, and give the exit status."""
    left_out = store.left_out()
    for problem in left_out:
        say(f"problem: {problem}")
    return 1 if left_out else 0
