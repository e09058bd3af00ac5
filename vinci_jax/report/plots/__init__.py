"""The plots of the pages, written as SVG: Matplotlib would take minutes for an archive."""
