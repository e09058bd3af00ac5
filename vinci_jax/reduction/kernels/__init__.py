"""The JAX path: each stage written for one scan, then vmapped and jitted. float32, no I/O."""
