"""The few calls of Prometheus's HTTP API that the source makes.

Requests go straight to the address in the URL. No redirect is followed, so a secret goes nowhere
else.
"""

import base64
import http.client
import json
import re
import ssl
from contextlib import closing
from dataclasses import dataclass
from typing import Any
from urllib.parse import quote, urlencode

from streamq.errors import StreamqError, UsageError
from streamq.units import parse_duration

from ..endpoint import Endpoint, host_and_port
from ..live import Outage
from ..security import SECURITY_OPTIONS, read_login, read_secret, tls_context

SERVER_OPTIONS = (*SECURITY_OPTIONS, "token_file", "timeout")
# About 700,000 points, which take ten times this much memory once parsed.
MAX_ANSWER_BYTES = 16 * 2**20
_DEFAULT_PORT = 9090
_DEFAULT_TIMEOUT = 30.0
# Prometheus's defaults, for a server that does not show its configuration.
USUAL_INTERVAL, _USUAL_TIMEOUT = 60.0, 10.0
_LONGEST_QUOTE = 300


class TooMuch(StreamqError):
    """The answer is more than the server will compute or the source will hold."""


@dataclass(frozen=True, slots=True)
class Scraping:
    """The server's global scrape interval and its longest scrape time-out, in seconds."""

    interval: float
    timeout: float


class Server:
    """The connection settings in a ``prometheus://`` URL."""

    def __init__(self, endpoint: Endpoint) -> None:
        self._address = endpoint.address(_DEFAULT_PORT)
        self._prefix = quote(endpoint.path.rstrip("/"))
        self.name = f"prometheus://{host_and_port(*self._address)}{self._prefix}"
        self._timeout = endpoint.duration("timeout", least=1.0) or _DEFAULT_TIMEOUT
        self._headers = _authorization(endpoint)
        self._tls = tls_context(endpoint, "prometheus", sends_secret=bool(self._headers))

    def now(self) -> float:
        """Give the time by the server's clock, which is the one that stamps its samples."""
        try:
            return float(self._call("query", {"query": "time()"})["result"][0])
        except (LookupError, TypeError, ValueError):
            raise self._stranger() from None

    def scraping(self) -> Scraping:
        try:
            config = str(self._call("status/config")["yaml"])
        except Outage:
            raise
        except (StreamqError, KeyError):
            config = ""
        intervals, timeouts = (
            [parse_duration(text) for text in re.findall(rf"(?m)^ *{name}: ([\dhms]+)$", config)]
            for name in ("scrape_interval", "scrape_timeout")
        )
        return Scraping(next(iter(intervals), USUAL_INTERVAL), max(timeouts or [_USUAL_TIMEOUT]))

    def stored(self, selector: str, first: int, last: int) -> list[Any]:
        """Give the samples as scraped. Times are milliseconds; `first` - 1 may come too."""
        query = f"{selector}[{last - first + 1}ms]"
        return self._series(self._call("query", {"query": query, "time": _seconds(last)}))

    def evaluated(self, query: str, first: int, last: int, step: int) -> list[Any]:
        """Give a query's value at every step. Times are milliseconds."""
        span = {"start": _seconds(first), "end": _seconds(last), "step": f"{step}ms"}
        return self._series(self._call("query_range", {"query": query, **span}))

    def _series(self, data: dict[str, Any]) -> list[Any]:
        if data.get("resultType") != "matrix":
            raise self._stranger()
        return data.get("result") or []

    def _call(self, route: str, form: dict[str, str] | None = None) -> dict[str, Any]:
        status, body = self._exchange(f"{self._prefix}/api/v1/{route}", form)
        try:
            answer = json.loads(body)
        except (ValueError, RecursionError):
            answer = None
        answer = answer if isinstance(answer, dict) else {}
        if status == 200 and isinstance(data := answer.get("data"), dict):
            return data
        cause = ascii(str(answer.get("error", f"HTTP status {status}")))[1:-1][:_LONGEST_QUOTE]
        if status in (401, 403):
            raise StreamqError(
                f"{self.name}: access was refused (HTTP status {status}); "
                "check user= and password_file=, or token_file="
            )
        if "too many samples" in cause or answer.get("errorType") == "timeout":
            raise TooMuch(cause)
        if status >= 500 or status == 429:
            raise Outage(cause)
        if "error" not in answer:
            raise self._stranger(f" ({cause})")
        kind = UsageError if status == 400 else StreamqError
        raise kind(f"{self.name} refused the query: {cause}")

    def _exchange(self, path: str, form: dict[str, str] | None) -> tuple[int, bytes]:
        connection = (
            http.client.HTTPSConnection(*self._address, timeout=self._timeout, context=self._tls)
            if self._tls
            else http.client.HTTPConnection(*self._address, timeout=self._timeout)
        )
        headers = {"Content-Type": "application/x-www-form-urlencoded", **self._headers}
        try:
            with closing(connection):
                connection.request("POST" if form else "GET", path, urlencode(form or {}), headers)
                with connection.getresponse() as response:
                    body = response.read(MAX_ANSWER_BYTES + 1)
                    if len(body) > MAX_ANSWER_BYTES:
                        raise TooMuch(f"the answer is over {MAX_ANSWER_BYTES // 2**20} MiB")
                    if response.length:
                        raise Outage("the answer was cut short")
                    return response.status, body
        except ssl.SSLCertVerificationError as error:
            raise StreamqError(
                f"{self.name}: the certificate is not trusted ({error.verify_message}); see ca="
            ) from None
        except OSError as error:
            raise Outage(error.strerror or str(error)) from None
        except http.client.HTTPException:
            raise Outage("the answer is not whole HTTP") from None

    def _stranger(self, detail: str = "") -> StreamqError:
        return StreamqError(
            f"{self.name} does not answer as Prometheus does{detail}; "
            "check the port, the path before /api/v1, and tls="
        )


def _authorization(endpoint: Endpoint) -> dict[str, str]:
    if login := read_login(endpoint, "prometheus"):
        if "token_file" in endpoint.options:
            raise UsageError("give user= or token_file=, not both")
        return {"Authorization": "Basic " + base64.b64encode(":".join(login).encode()).decode()}
    token = read_secret(endpoint, "prometheus", "token")
    # http.client would quote a malformed header in its error.
    if token and not (token.isascii() and token.isprintable()):
        raise UsageError("the token must be one line of ASCII text")
    return {"Authorization": f"Bearer {token}"} if token else {}


def _seconds(milliseconds: int) -> str:
    return f"{milliseconds / 1000:.3f}"
