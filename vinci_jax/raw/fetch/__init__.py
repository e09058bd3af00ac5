"""Downloading raw files from the ESO archive: the only code that uses the network."""
