"""The optimal estimator's NumPy twin. ``docs/method/optimal.md`` describes the method."""
