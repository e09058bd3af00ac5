"""From squared coherence factors to calibrated visibilities and diameters."""
