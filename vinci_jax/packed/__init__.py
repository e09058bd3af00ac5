"""Raw files read once, and kept as arrays. ``docs/development/formats.md`` has the format."""
