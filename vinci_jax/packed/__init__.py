"""Raw files read once, and kept as arrays. ``docs/guide/packing.md`` describes the format."""
