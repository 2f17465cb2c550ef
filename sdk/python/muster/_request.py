"""Where a request goes, and when it is tried again. This does no I/O, so the plain and the async client share it."""

from __future__ import annotations

import json
import logging
import os
import random
import ssl
import time
from collections.abc import Generator, Mapping, Sequence
from dataclasses import dataclass, field
from http.client import BadStatusLine, HTTPException
from typing import TypeVar
from urllib.parse import quote, urlencode, urlsplit

from ._errors import Conflict, Forbidden, Full, Invalid, MusterError, NotFound, Unavailable

T = TypeVar("T")

log = logging.getLogger("muster")

DEFAULT_URL = "http://127.0.0.1:8420"
CONNECT_TIMEOUT = 3.0
_FIRST_TIMEOUT = 10.0
# The last try before a deadline gets this long, so that a timeout of 0 still asks once.
_LEAST_TIMEOUT = 2.0
_COMPLAIN_AFTER = 3.0
_ERRORS = {400: Invalid, 401: Forbidden, 403: Forbidden, 404: NotFound, 409: Conflict, 413: Invalid, 429: Full}
_PASSING = (408, 502, 503, 504)


@dataclass(frozen=True)
class Admin:
    """The HTTP port of one."""

    url: str
    host: str
    port: int
    secure: bool
    prefix: str

    @staticmethod
    def at(url: str) -> Admin:
        parts = urlsplit(url if "://" in url else f"http://{url}")
        if parts.username is not None:
            raise ValueError("Muster's URL takes no user or password: give token=, or set MUSTER_TOKEN")
        if parts.scheme not in ("http", "https") or not parts.hostname:
            raise ValueError(f"{url!r} is not the URL of an admin's HTTP port, such as {DEFAULT_URL}")
        secure = parts.scheme == "https"
        return Admin(url, parts.hostname, parts.port or (443 if secure else 80), secure, parts.path.rstrip("/"))


@dataclass
class Send:
    """A step that sends a request once. The driver gives back a Response, or throws what went wrong."""

    admin: Admin
    method: str
    target: str
    headers: Mapping[str, str] = field(repr=False)
    body: bytes | None
    timeout: float
    hold: float
    """How long the admin may hold the reply until something has ended. A GET then has no query but `wait`."""


@dataclass
class Response:
    status: int
    body: bytes


Operation = Generator[Send | float, Response, T]
"""Yields each request to send, or a number of seconds to pause."""


class Route:
    """The admins of one Muster. Any of them serves the queue, so requests stay with the last that answered."""

    def __init__(self, url: str | Sequence[str] | None, queue: str, token: str | None, patience: float) -> None:
        url = url or os.environ.get("MUSTER_URL") or DEFAULT_URL
        self._admins = [Admin.at(one.strip()) for one in (url.split(",") if isinstance(url, str) else url)]
        self._current = 0
        self._root = f"/api/v1/queues/{quote(queue, safe='')}"
        self._patience = patience
        self._headers = {"Content-Type": "application/json"}
        if token := (os.environ.get("MUSTER_TOKEN", "") if token is None else token).strip():
            if not (token.isascii() and token.isprintable()):
                raise ValueError("the token has a character that no token has")
            self._headers["Authorization"] = f"Bearer {token}"

    def request(
        self,
        method: str,
        *path: str,
        query: Sequence[tuple[str, object]] = (),
        body: bytes | None = None,
        hold: float = 0,
        deadline: float = float("inf"),
    ) -> Operation[bytes]:
        """Try until an admin answers, or time runs out. The request must be safe to repeat."""
        if any(part in ("", ".", "..") for part in path):
            raise Invalid("an id or a name cannot be empty, or only dots")
        target = "/".join([self._root, *(quote(part, safe="") for part in path)]) + (
            f"?{urlencode(query)}" * bool(query)
        )
        began, timeout, tries, complained = time.monotonic(), _FIRST_TIMEOUT, 0, False
        deadline = min(deadline, began + hold + self._patience)
        while True:
            at = self._current
            admin = self._admins[at]
            limit = min(hold + timeout, max(deadline - time.monotonic(), 0) + _LEAST_TIMEOUT)
            try:
                response = yield Send(admin, method, admin.prefix + target, self._headers, body, limit, hold)
            except ssl.SSLCertVerificationError as error:
                raise MusterError(f"cannot trust {admin.url}: {error}") from error
            except (OSError, HTTPException) as error:
                if type(error) is BadStatusLine:
                    raise MusterError(f"{admin.url} does not speak HTTP: give the admin's --http-listen") from error
                # An admin that is frozen must be left soon, and one that is only slow must get enough time.
                timeout *= 2 if isinstance(error, TimeoutError) else 1
                cause = str(error) or type(error).__name__
            else:
                if 200 <= response.status < 300:
                    return response.body
                cause = _message(response)
                if response.status not in _PASSING:
                    raise _ERRORS.get(response.status, MusterError)(cause)
            self._current, tries, now = (at + 1) % len(self._admins), tries + 1, time.monotonic()
            # A kept connection may just have been closed, and each admin deserves a try.
            if tries <= len(self._admins) and now - began < _LEAST_TIMEOUT:
                continue
            if now >= deadline:
                raise Unavailable(f"no admin answered in {now - began:.0f}s; the last tried was {admin.url}: {cause}")
            if now - began >= _COMPLAIN_AFTER and not complained:
                complained = True
                log.warning("waiting for Muster at %s: %s", admin.url, cause)
            yield min(0.02 * 2 ** min(tries, 5) * _jitter.uniform(0.5, 1), deadline - now)


# A program that has seeded `random` must get the same numbers with or without a retry.
_jitter = random.SystemRandom()


def _message(response: Response) -> str:
    try:
        return str(json.loads(response.body)["error"]["message"])
    except (ValueError, LookupError, TypeError):
        return f"status {response.status}, from something that is not Muster: {response.body[:200]!r}"
