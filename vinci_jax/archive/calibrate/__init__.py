"""Calibrating the nights of a result folder, each alone or all jointly."""
