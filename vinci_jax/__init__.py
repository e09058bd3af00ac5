"""Reprocess VLTI/VINCI fringe scans: raw files to coherence factors, visibilities and diameters."""
