"""Static HTML pages of a result folder, which work offline."""
