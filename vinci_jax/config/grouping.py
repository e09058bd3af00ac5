"""Settings of how files are grouped into observations."""

from dataclasses import dataclass

from vinci_jax.config.fields import Section, setting


@dataclass(frozen=True, kw_only=True)
class GroupingSettings(Section):
    """How raw files are grouped into observations."""

    sequence_gap_minutes: float = setting(
        30.0, "Files of one star further apart than this belong to different sequences.", 0
    )
    borrow_minutes: float = setting(
        90.0,
        "A missing off-source or single-beam file is borrowed from the same set-up within this "
        "time, and flagged. 0: never.",
        0,
        1440,
    )
