"""A result folder on disk: reading it, and writing it safely."""
