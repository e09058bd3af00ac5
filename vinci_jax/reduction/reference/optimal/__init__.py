"""The optimal estimator's NumPy twin. ``docs/optimal.md`` describes the method."""
