"""Raw files read once, and kept as arrays. ``docs/packing.md`` describes the format."""
