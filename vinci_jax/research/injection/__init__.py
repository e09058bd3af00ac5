"""Known fringes in an observation's own light and noise. See ``docs/injection.md``."""
