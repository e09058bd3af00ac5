"""From μ² to V²: calibrators and their catalogues, roles, and the transfer function."""
