"""Known fringes in an observation's own light and noise. See ``docs/method/injection.md``."""
