"""The error for a file whose bytes cannot be read as FITS."""

from vinci_jax.base.errors import InputError

DOWNLOAD_AGAIN = "download it again"


class UnreadableFileError(InputError):
    """The cause is kept apart from the advice, since `fetch` has advice of its own."""

    def __init__(self, cause: str, advice: str = DOWNLOAD_AGAIN) -> None:
        super().__init__(cause, advice)
        self.cause, self.advice = cause, advice

    def __str__(self) -> str:
        return f"{self.cause}; {self.advice}"
