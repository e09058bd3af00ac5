"""Which observations are of one star, and whether each lies where its name says."""
