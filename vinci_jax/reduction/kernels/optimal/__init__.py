"""The optimal estimator as JAX kernels. ``docs/method/optimal.md`` describes the method.

The functions take a whole batch. Padding and bad scans are zeros here, and have no weight.
"""
