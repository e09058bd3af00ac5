"""Smooth changes of T² with the conditions of an observation, which the calibrators show."""
