"""From results to what is published: diameters, OIFITS, CSV and LaTeX."""
