"""From raw FITS files, in whatever layout they come, to observations."""
