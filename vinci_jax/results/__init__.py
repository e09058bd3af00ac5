"""From the twins' records to rows of the output tables."""

from typing import Any

Row = dict[str, Any]
"""A line of ``observations.ecsv``. ``None`` stands for a masked value."""
