"""Open a listening socket, or say why that cannot be done."""

import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from streamq.errors import StreamqError

from ..endpoint import host_and_port

# UDP has no back-pressure, so this is all that holds a burst. The system may grant less.
_UDP_BUFFER_BYTES = 8 * 2**20


@contextmanager
def bind_port(scheme: str, host: str, port: int) -> Iterator[socket.socket]:
    kind = socket.SOCK_DGRAM if scheme == "udp" else socket.SOCK_STREAM
    with _explained(f"{scheme}://{host_and_port(host, port)}"):
        # IPv4 comes first, as that is where most clients look for "localhost".
        found = socket.getaddrinfo(host, port, type=kind)
        family, *_, address = min(found, key=lambda each: each[0] != socket.AF_INET)
        if scheme == "udp":
            listener = _bound(socket.socket(family, kind), address)
            with suppress(OSError):
                listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _UDP_BUFFER_BYTES)
        else:
            listener = socket.socket(family, kind)
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            # Connections inherit this, which in the end closes one whose peer has vanished.
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
            _bound(listener, address)
    with listener:
        yield listener


@contextmanager
def bind_path(path: Path) -> Iterator[socket.socket]:
    """Listen at a path, in place of a socket that a killed run left there, and remove it after."""
    with _explained(f"unix://{path}"):
        if path.is_socket():
            if _answers(path):
                raise OSError("another process is listening there")
            path.unlink()
        elif path.exists():
            raise OSError("a file that is not a socket is there")
        listener = _bound(socket.socket(socket.AF_UNIX), str(path))
    with listener:
        try:
            yield listener
        finally:
            with suppress(OSError):
                path.unlink()


def _bound(listener: socket.socket, address: str | tuple[object, ...]) -> socket.socket:
    try:
        listener.bind(address)
        if listener.type == socket.SOCK_STREAM:
            listener.listen(socket.SOMAXCONN)
    except OSError:
        listener.close()
        raise
    listener.setblocking(False)
    return listener


def _answers(path: Path) -> bool:
    with socket.socket(socket.AF_UNIX) as probe:
        probe.settimeout(1)
        try:
            probe.connect(str(path))
        except ConnectionRefusedError:
            return False
    return True


@contextmanager
def _explained(name: str) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise StreamqError(f"cannot listen on {name}: {cause}") from None
