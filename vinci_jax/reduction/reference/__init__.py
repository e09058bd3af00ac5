"""The float64 NumPy twin of the kernels: plain, with full FFT transforms, and free of JAX."""
