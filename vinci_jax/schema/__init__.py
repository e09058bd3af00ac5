"""What the results hold: their columns, rows and status codes."""
