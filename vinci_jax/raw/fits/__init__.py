"""FITS cards, HDUs and binary tables, read in place."""
