"""HTTP with timeouts, and trying again after failures that may pass."""

import contextlib
import math
from collections.abc import Callable, Iterator
from time import monotonic, sleep
from typing import Any, TypeVar

import requests
import urllib3

from vinci_jax._version import __version__
from vinci_jax.base.errors import InputError

TIMEOUT_S = (15.0, 90.0)
"""To connect, and between bytes. The archive gives a query 60 s."""
BACKOFF_S: tuple[float, ...] = (1, 3, 9, 27, 60, 60, 60, 60)
MAX_RETRY_AFTER_S = 120
MAX_FAILING_S = 600
"""The longest that failures go on with no success between them."""

_OUTAGE_STATUSES = (401, 429, 503)
"""These may last minutes. The archive is reported to give 401 for a while on public files."""
_ATTEMPTS = 5
_ATTEMPTS_IF_REFUSED = 3
"""A file that is forbidden or not found is likely to stay so."""
_QUIET_S = 5

_T = TypeVar("_T")


class TransientError(Exception):
    """A failure that another attempt may not meet. ``wait_s`` is what the server asks for."""

    def __init__(
        self, cause: str, *, attempts: int = _ATTEMPTS, wait_s: float = 0, advice: str = ""
    ) -> None:
        super().__init__(cause)
        self.wait_s, self._attempts, self._advice = wait_s, attempts, advice

    def is_final(self, count: int) -> bool:
        """Whether ``count`` attempts are enough for this kind of failure."""
        return count >= min(self._attempts, len(BACKOFF_S) + 1)

    def final_message(self, count: int, advice: str) -> str:
        """The message on giving up. ``advice`` serves where the failure has none of its own."""
        attempts = "1 attempt" if count == 1 else f"{count} attempts"
        return f"{self} ({attempts}); {self._advice or advice}"


class FailureDeadline:
    """Passes when there have been only failures for ``MAX_FAILING_S``."""

    def __init__(self) -> None:
        self._first_failure = math.inf

    def succeeded(self) -> None:
        self._first_failure = math.inf

    def failed(self, error: TransientError) -> None:
        """Note a failure, and wait as long as the server asks."""
        self._first_failure = min(self._first_failure, monotonic())
        if error.wait_s and not self.is_over:
            sleep(error.wait_s)

    @property
    def is_over(self) -> bool:
        return monotonic() - self._first_failure > MAX_FAILING_S


class Session(requests.Session):
    """Every request has a timeout: pyvo sets none."""

    def __init__(self) -> None:
        super().__init__()
        self.headers["User-Agent"] = f"vinci-jax/{__version__}"

    def request(self, *arguments: Any, **options: Any) -> requests.Response:
        return super().request(*arguments, **{**options, "timeout": TIMEOUT_S})


@contextlib.contextmanager
def network_errors() -> Iterator[None]:
    """Translate the errors of requests, which as ``OSError`` would pass for a disk's."""
    try:
        yield
    except requests.Timeout:
        raise TransientError("the server did not answer in time") from None
    except requests.exceptions.SSLError as error:
        raise TransientError(f"the secure connection failed ({error})") from None
    except requests.TooManyRedirects:
        raise InputError("the server redirects without end; try again later") from None
    except (requests.RequestException, urllib3.exceptions.HTTPError) as error:
        if isinstance(error, ValueError):
            raise InputError(f"the address cannot be used ({error}); check it") from None
        raise TransientError("the connection failed or was dropped") from None


def raise_if_transient(response: requests.Response) -> None:
    """Raise ``TransientError`` for the statuses that are worth another attempt."""
    status = response.status_code
    wait_s = min(header_count(response, "Retry-After") or 0, MAX_RETRY_AFTER_S)
    if status in _OUTAGE_STATUSES:
        attempts = len(BACKOFF_S) + 1
    elif status in (403, 404):
        attempts = _ATTEMPTS_IF_REFUSED
    else:
        attempts = _ATTEMPTS
    if status in (401, 403):
        advice = "try again later, or ask the archive whether this is public"
        cause = f"no access, HTTP {status}"
        raise TransientError(cause, attempts=attempts, wait_s=wait_s, advice=advice)
    if status >= 500 or status in (404, 408, 429):
        raise TransientError(f"the server answered HTTP {status}", attempts=attempts, wait_s=wait_s)


def header_count(response: requests.Response, name: str) -> int | None:
    """A header that holds a whole number; else ``None``."""
    text = response.headers.get(name, "").strip()
    return int(text) if text.isdecimal() and len(text) < 19 else None


def back_off(count: int, what: str, say: Callable[[str], None]) -> None:
    """Wait after ``count`` attempts, and say what for unless it is only a moment."""
    wait_s = BACKOFF_S[count - 1]
    if wait_s > _QUIET_S:
        say(f"Trying again in {wait_s:g} s: {what}")
    sleep(wait_s)


def with_retries(attempt: Callable[[], _T], advice: str, say: Callable[[str], None]) -> _T:
    """The result of the first attempt that succeeds."""
    deadline, count = FailureDeadline(), 0
    while True:
        count += 1
        try:
            with network_errors():
                return attempt()
        except TransientError as error:
            if error.is_final(count) or deadline.is_over:
                raise InputError(error.final_message(count, advice)) from None
            deadline.failed(error)
            back_off(count, str(error), say)
