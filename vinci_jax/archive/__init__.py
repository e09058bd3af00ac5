"""The result store, and the runs that fill it."""
