"""The parts of a network URL: ``SCHEME://HOST:PORT/PATH?NAME=VALUE&...``.

No message here quotes a whole URL, which a user may have put a password in.
"""

import re
import time
from collections.abc import Collection
from dataclasses import dataclass
from datetime import UTC, datetime
from urllib.parse import unquote, unquote_plus

from streamq.errors import UsageError
from streamq.units import parse_duration

LOOPBACK = "127.0.0.1"
_HOST_AND_PORT = re.compile(r"(?:\[([^\]]+)\]|([\w.-]*))(?::(\d{1,5}))?", re.ASCII)
_ESCAPE = re.compile(r"%[0-9A-Fa-f]{2}")
_SWITCHES = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
_SECRETS_ELSEWHERE = (
    "a secret in a URL is visible to other users of the machine: "
    "give user=NAME and password_file=PATH instead"
)
# The year 5138 in seconds and 1973 in milliseconds, so a larger epoch time is in milliseconds.
_LATEST_SECONDS = 1e11


@dataclass(frozen=True, slots=True)
class Endpoint:
    """A parsed URL. Its methods read one option each, and raise `UsageError` for a bad value."""

    scheme: str
    authority: str
    path: str
    options: dict[str, str]

    @classmethod
    def parse(cls, url: str, known: Collection[str]) -> "Endpoint":
        """Split a URL whose options must be among `known`."""
        scheme, _, rest = url.partition("://")
        location, _, query = rest.partition("?")
        authority, slash, path = location.partition("/")
        # A password may hold slashes and question marks, and so reach past the authority.
        if scheme.lower() != "unix" and "@" in authority + rest.partition("=")[0]:
            raise UsageError(_SECRETS_ELSEWHERE)
        options: dict[str, str] = {}
        for item in filter(None, query.split("&")):
            name, _, value = item.partition("=")
            if name in ("password", "token"):
                raise UsageError(_SECRETS_ELSEWHERE)
            if name not in known:
                others = ", ".join(known) or "none"
                raise UsageError(f"{scheme}:// has no option {name!r}; it has {others}")
            if name in options:
                raise UsageError(f"the option {name} is given twice")
            options[name] = _unescape(value)
        return cls(scheme.lower(), authority, unquote(slash + path), options)

    def addresses(self, default_port: int | None) -> list[tuple[str, int]]:
        """Give each host and port of a comma-separated authority."""
        addresses = []
        for part in self.authority.split(","):
            match = _HOST_AND_PORT.fullmatch(part)
            port = int(match[3]) if match and match[3] else default_port
            if not match or port is None or port > 65535:
                raise UsageError(f"expected {self.scheme}://HOST:PORT, with a port up to 65535")
            addresses.append((match[1] or match[2] or LOOPBACK, port))
        return addresses

    def address(self, default_port: int | None) -> tuple[str, int]:
        """Give the only host and port."""
        first, *others = self.addresses(default_port)
        if others:
            raise UsageError(f"{self.scheme}:// takes one HOST:PORT")
        return first

    def switch(self, name: str, default: bool) -> bool:
        if name not in self.options:
            return default
        return _SWITCHES[self.choice(name, _SWITCHES, "")]

    def choice(self, name: str, choices: Collection[str], default: str) -> str:
        value = self.options.get(name, default).lower()
        if value not in choices:
            raise UsageError(f"{name}= must be one of {', '.join(choices)}, not {value!r}")
        return value

    def count(self, name: str, default: int) -> int:
        text = self.options.get(name, str(default))
        if not re.fullmatch(r"[1-9][0-9]{0,8}", text):
            raise UsageError(f"{name}= must be a whole number above 0, not {text!r}")
        return int(text)

    def duration(self, name: str, least: float = 0.0) -> float | None:
        if name not in self.options:
            return None
        try:
            seconds = parse_duration(self.options[name])
        except ValueError as error:
            raise UsageError(f"{name}=: {error}") from None
        if seconds < least:
            raise UsageError(f"{name}= must be at least {least:g} s")
        return seconds

    def moment(self, name: str) -> float | None:
        """Read ``now``, ``-2h``, an epoch time or ISO 8601 (UTC if it has no zone), as seconds."""
        if name not in self.options:
            return None
        text = self.options[name]
        try:
            if text == "now" or text.startswith(("-", "now-")):
                return time.time() - parse_duration(text.partition("-")[2] or "0")
            if re.fullmatch(r"[0-9]{1,13}(\.[0-9]*)?", text):
                return float(text) / (1000 if float(text) > _LATEST_SECONDS else 1)
            moment = datetime.fromisoformat(text)
        except ValueError:
            raise UsageError(
                f"{name}= must be a time such as 2026-03-01T12:00Z, 1772366400, -2h or now, "
                f"not {text!r}"
            ) from None
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def host_and_port(host: str, port: int) -> str:
    """Write an address as it goes in a URL."""
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def _unescape(value: str) -> str:
    """A plus sign means a space only in a value that a program escaped as it would a form."""
    like_a_form = _ESCAPE.search(value) and "%20" not in value and " " not in value
    return unquote_plus(value) if like_a_form else unquote(value)
