"""OIFITS: our calibrated V² written as version 2, and anyone's read for fitting."""
