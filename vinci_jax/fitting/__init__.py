"""From calibrated points to stellar diameters."""
