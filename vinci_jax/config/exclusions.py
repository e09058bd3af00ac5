"""The entries of the setting ``exclude``: files, nights, spans of time, and stars within those."""

import json


def exclusion_text(
    night: str | None = None, star: str | None = None, file: str | None = None
) -> str:
    """The quoted entry to paste into ``exclude``: a file, a night, or a star on a night."""
    entry = file or (f"{star} on {night}" if star and night else night)
    if not entry:
        raise ValueError("give a file, a night, or a star and a night")
    return json.dumps(entry, ensure_ascii=False).replace("\x7f", "\\u007f")
