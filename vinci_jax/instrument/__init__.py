"""What is known of the instrument before any scan is read. NumPy, float64."""
