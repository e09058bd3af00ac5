"""A raw file's bytes, however it was compressed."""
