"""The plots of the pages, written as SVG: with Matplotlib, a report would take 15 times longer."""
