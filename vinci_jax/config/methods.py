"""The backends, and the version of each estimator. Results of two versions are never mixed."""

BACKENDS = ("jax", "numpy")

METHOD_VERSIONS = {"paper": 1, "optimal": 3}
"""Raise one whenever the same files and settings come to give another μ²."""

JOINT_VERSION = 2
"""Raise it whenever the same rows come to give another joint solution."""

UNRECORDED = 1
"""The version behind a store or a model that names none."""
