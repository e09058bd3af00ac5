"""Downloading raw files from the ESO archive: the only code that uses the network."""

ESO_TAP_URL = "https://archive.eso.org/tap_obs"
URL_VARIABLE = "VINCI_JAX_ARCHIVE_URL"
