"""A listener as a source. It has no position: what was not yet saved is lost in a crash."""

import logging
import resource
import socket
import threading
import time
from collections.abc import Generator
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

from streamq.errors import UsageError
from streamq.pipeline.batch import Batch
from streamq.pipeline.protocols import ReadOptions

from ..endpoint import Endpoint, host_and_port
from ..live import HEARTBEAT, no_rows
from .binding import bind_path, bind_port
from .decoding import Decoders
from .inbox import Inbox
from .receivers import Connections, Datagrams

log = logging.getLogger("streamq.sockets")

MAX_CONNECTIONS = 1000
# File descriptors that clients may not take, so that a checkpoint or a sink can always be opened.
_SPARE_FILES = 100


class SocketSource:
    live = True
    # Any listener can carry on from another's checkpoint.
    identity = "socket"

    def __init__(self, url: str, options: ReadOptions) -> None:
        self._datagrams = url.lower().startswith("udp:")
        endpoint = Endpoint.parse(url, () if self._datagrams else ("max_connections",))
        self._scheme, self._options = endpoint.scheme, options
        self._limit = _connection_limit(endpoint)
        self._address: Path | tuple[str, int]
        if self._scheme == "unix":
            if not endpoint.authority + endpoint.path:
                raise UsageError("expected unix://PATH, such as unix:///run/streamq.sock")
            self._address = Path(endpoint.authority + endpoint.path)
        elif endpoint.path.strip("/"):
            raise UsageError(f"expected {self._scheme}://HOST:PORT, with no path")
        else:
            self._address = endpoint.address(None)

    def batches(self, position: Any) -> Generator[Batch, None, None]:
        inbox, decoders = Inbox(), Decoders(self._options)
        with self._bind() as listener:
            receiver = threading.Thread(target=self._receive, args=(listener, inbox), daemon=True)
            receiver.start()
            try:
                bound = listener.getsockname()
                place = bound if isinstance(bound, str) else host_and_port(*bound[:2])
                log.info("listening on %s://%s", self._scheme, place)
                yield from _decoded(inbox, decoders)
            finally:
                inbox.close()
                receiver.join()

    def _bind(self) -> AbstractContextManager[socket.socket]:
        if isinstance(self._address, Path):
            return bind_path(self._address)
        return bind_port(self._scheme, *self._address)

    def _receive(self, listener: socket.socket, inbox: Inbox) -> None:
        try:
            if self._datagrams:
                Datagrams(listener, inbox).run()
            else:
                Connections(listener, inbox, self._limit).run()
        except Exception as error:
            inbox.close(error)


def _decoded(inbox: Inbox, decoders: Decoders) -> Generator[Batch, None, None]:
    """Yield an empty batch only after a while with no rows, as the runner takes it for a pause."""
    deadline = time.monotonic() + HEARTBEAT
    while True:
        batches = decoders.decode(inbox.take(max(0.0, deadline - time.monotonic())))
        if batches or time.monotonic() >= deadline:
            yield from batches or [no_rows()]
            deadline = time.monotonic() + HEARTBEAT


def _connection_limit(endpoint: Endpoint) -> int:
    files = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
    room = 2**20 if files == resource.RLIM_INFINITY else max(1, files - _SPARE_FILES)
    limit = endpoint.count("max_connections", min(MAX_CONNECTIONS, room))
    if limit > room:
        raise UsageError(f"max_connections= can be at most {room} unless ulimit -n is raised")
    return limit
