"""Where the server listens, and whom it answers."""

import base64
import hmac
import ipaddress
import os
import re
import socket
from dataclasses import dataclass, field

from streamq.errors import UsageError

TOKEN_VARIABLE, HOSTS_VARIABLE = "STREAMQ_SERVE_TOKEN", "STREAMQ_SERVE_HOSTS"
_TARGET = re.compile(r"(?:(?:\[([0-9A-Fa-f:.]+)\]|([\w.-]*)):)?(\d{1,5})", re.ASCII)
_HOST_HEADER = re.compile(r"(?:\[([0-9a-f:.]+)\]|([\w.-]+))(?::\d{1,5})?", re.ASCII)


def parse_target(target: str) -> tuple[str, int]:
    """Read ``HOST:PORT``, ``:PORT`` or ``PORT``. With no host, it is loopback."""
    match = _TARGET.fullmatch(target)
    if match is None or int(match[3]) > 65535:
        raise UsageError(f"--serve takes HOST:PORT or PORT, such as 127.0.0.1:8080, not {target!r}")
    return match[1] or match[2] or "127.0.0.1", int(match[3])


@dataclass(frozen=True, slots=True)
class Access:
    """The names that the server goes by, and its token if it has one."""

    exposed: bool
    names: frozenset[str]
    token: str = field(repr=False)

    @classmethod
    def from_environment(cls, host: str, address: str) -> "Access":
        """Make the rules for a server that was asked for `host` and is bound to `address`."""
        exposed = not ipaddress.ip_address(address).is_loopback
        names = ["localhost", host, *os.environ.get(HOSTS_VARIABLE, "").split(",")]
        names += [socket.gethostname()] if exposed else []
        token = os.environ.get(TOKEN_VARIABLE, "").strip()
        if not (token.isascii() and token.isprintable()):
            raise UsageError(f"{TOKEN_VARIABLE} must be one line of ASCII")
        return cls(exposed, frozenset(filter(None, map(_host_name, names))), token)

    @property
    def warning(self) -> str | None:
        if not self.exposed or self.token:
            return None
        return f"the dashboard is open to the network with no token: set {TOKEN_VARIABLE}"

    def knows(self, host_header: str) -> bool:
        """Refuse other names, by which another site's script could reach us (DNS rebinding)."""
        name = _host_name(host_header)
        try:
            return ipaddress.ip_address(name).is_loopback or self.exposed or name in self.names
        except ValueError:
            return name in self.names

    def admits(self, authorization: str) -> bool:
        """Take the token as a bearer's or, since a browser can ask for that, as a password."""
        if not self.token:
            return True
        scheme, _, text = authorization.partition(" ")
        given = text.strip().encode()
        if scheme.lower() == "basic":
            try:
                given = base64.b64decode(given).partition(b":")[2]
            except ValueError:
                return False
        elif scheme.lower() != "bearer":
            return False
        return hmac.compare_digest(given, self.token.encode())


def _host_name(text: str) -> str:
    match = _HOST_HEADER.fullmatch(text.strip().lower())
    return (match[1] or match[2]).removesuffix(".") if match else ""
