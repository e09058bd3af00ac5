"""Runs on a result folder: what is left to do, and on which workers."""
