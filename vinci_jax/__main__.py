"""``python -m vinci_jax``."""

from vinci_jax.cli import main

if __name__ == "__main__":
    main()
