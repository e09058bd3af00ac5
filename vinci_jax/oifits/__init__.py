"""Our calibrated V² as OIFITS 2. ``products/oifits_points.py`` reads such files for fitting."""
