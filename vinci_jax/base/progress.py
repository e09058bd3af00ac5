"""How a run tells of its progress."""


class Progress:
    """Says nothing. The command line overrides it."""

    def say(self, message: str) -> None:
        """A line for the user."""

    def start(self, action: str, total: int, unit: str = "nights") -> None:
        """A stage with ``total`` steps begins."""

    def advance(self, n_scans: int = 0) -> None:
        """A step is done."""
