"""One ADQL query, through pyvo."""

import html
import io
import re
import warnings
from collections.abc import Callable
from urllib.parse import urlsplit

import numpy as np
from astropy.io import votable
from pyvo.dal import DALQueryError, TAPQuery, TAPResults

from vinci_jax.base.errors import InputError
from vinci_jax.raw.fetch.web import Session, TransientError, raise_if_transient, with_retries

Cells = dict[str, str]

_ADVICE = "check the network and --archive-url, or try again later"
_STATUS = re.compile(r"<INFO\b[^>]*QUERY_STATUS[^>]*(?<!/)>(.*?)</INFO>", re.DOTALL)
_LATE_ERROR = re.compile(rb"<INFO\b(?=[^>]*QUERY_STATUS)[^>]*value=.ERROR")


def run_query(url: str, adql: str, limit: int, say: Callable[[str], None]) -> list[Cells]:
    """At most ``limit`` rows, as text; a null is empty. The server may give fewer unannounced."""
    try:
        _check_address(url)
        return with_retries(lambda: _attempt(url, adql, limit), _ADVICE, say)
    except InputError as error:
        raise InputError(f"{url}: {error}") from None


def _check_address(url: str) -> None:
    try:
        parts = urlsplit(url)
        usable = parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0
    except ValueError:
        usable = False
    if not usable:
        raise InputError("is not a web address; give --archive-url as https://HOST/PATH")


def _attempt(url: str, adql: str, limit: int) -> list[Cells]:
    # pyvo's own execute() drops the XML body of an HTTP 400, which holds the reason.
    with Session() as session:
        query = TAPQuery(url.rstrip("/"), adql, maxrec=limit, session=session)
        with query.submit() as response:
            raise_if_transient(response)
            body = response.content
    if response.status_code != 200 or _LATE_ERROR.search(body):
        raise _refusal(f"HTTP {response.status_code}: {_message(body)}")
    return _rows(body)


def _refusal(reason: str) -> InputError:
    return InputError(f"the archive refused the query ({reason}); {_ADVICE}")


def _message(body: bytes) -> str:
    text = body.decode(errors="replace")
    text = " ".join(_STATUS.findall(text)) or re.sub(r"<[^>]*>", " ", text)
    text = html.unescape(text.replace("<![CDATA[", "").replace("]]>", ""))
    return " ".join(text.split())[:500] or "no reason given"


def _rows(body: bytes) -> list[Cells]:
    # The warnings are of VOTable style and of overflow, which paging makes harmless.
    with warnings.catch_warnings(action="ignore"):
        try:
            table = TAPResults(votable.parse(io.BytesIO(body))).to_table()
        except DALQueryError as error:
            raise _refusal(str(error)) from None
        except Exception:  # astropy's parser raises errors of many types on a damaged document
            raise TransientError("the answer is not a TAP result table") from None
    return [{name.lower(): _text(row[name]) for name in table.colnames} for row in table]


def _text(value: object) -> str:
    if value is np.ma.masked:
        return ""
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()
