"""The loops that move bytes from sockets to the inbox, stamping their arrival.

They run on a thread of their own and never wait for one client, so a slow one delays no other.
"""

import itertools
import logging
import math
import selectors
import socket
import sys
import time
from contextlib import suppress
from dataclasses import dataclass

from streamq.pipeline.batch import Rejection

from ..endpoint import host_and_port
from ..live import HEARTBEAT
from .inbox import MAX_BYTES, End, Inbox, Piece

log = logging.getLogger("streamq.sockets")

# At the limit on connections, one that has been silent for this many seconds yields its place.
IDLE_SECONDS = 60.0
# The ready clients share the inbox equally, but a read smaller than this is not worth its cost.
_LEAST_READ = 4096
# What one client may have in the inbox. A bad line costs a hundred times more than a good one, so
# a client starts with the least, and returns to it on sending more than this many at once.
_LEAST_ALLOWANCE, _MOST_ALLOWANCE, _MANY_BAD_LINES = 2**14, MAX_BYTES // 2, 100
# Seconds between looks at the clients that have used up their allowance.
_PAUSE = 0.002
# New connections taken between two rounds of reading, so that a storm of them starves nobody.
_ACCEPTS = 64
_WARNING_SECONDS = 10.0
_LARGEST_DATAGRAM = 65_535
# Linux's SO_RXQ_OVFL: each datagram comes with the number dropped so far for lack of room.
_COUNT_DROPS = 40


@dataclass(eq=False, slots=True)
class Client:
    """A connection. The reading thread writes `heard` and `received`, and the runner's the rest."""

    name: str
    connection: socket.socket
    heard: float
    received: int = 0
    decoded: int = 0
    allowance: int = _LEAST_ALLOWANCE
    unwanted: bool = False

    def __str__(self) -> str:
        return self.name

    @property
    def room(self) -> int:
        return self.allowance - self.received + self.decoded

    def acknowledge(self, size: int, bad_lines: int) -> None:
        earned = min(self.allowance + size, _MOST_ALLOWANCE)
        self.allowance = _LEAST_ALLOWANCE if bad_lines > _MANY_BAD_LINES else earned
        self.decoded += size


class Connections:
    """Serves a TCP or Unix listener."""

    def __init__(self, listener: socket.socket, inbox: Inbox, limit: int) -> None:
        self._listener, self._inbox, self._limit = listener, inbox, limit
        # In order of when each was last heard from.
        self._clients: dict[Client, None] = {}
        self._paused: set[Client] = set()
        self._selector = selectors.DefaultSelector()
        self._numbers = itertools.count(1)
        self._refused, self._warned = 0, -math.inf

    def run(self) -> None:
        self._selector.register(self._listener, selectors.EVENT_READ)
        try:
            while not self._inbox.closed:
                self._resume()
                events = self._selector.select(_PAUSE if self._paused else HEARTBEAT)
                ready = [key.data for key, _ in events]
                for client in filter(None, ready):
                    self._read(client, max(_LEAST_READ, MAX_BYTES // 2 // len(ready)))
                if None in ready:
                    self._accept()
        finally:
            self._selector.close()
            for client in self._clients:
                client.connection.close()

    def _read(self, client: Client, size: int) -> None:
        if (room := client.room) <= 0:
            self._selector.unregister(client.connection)
            self._paused.add(client)
            return
        try:
            data = client.connection.recv(min(size, room))
        except BlockingIOError:
            return
        except OSError:
            self._drop(client, End.BROKEN)
            return
        if client.unwanted or not data:
            self._drop(client, End.CLOSED)
            return
        client.heard, client.received = time.monotonic(), client.received + len(data)
        self._clients[client] = self._clients.pop(client)
        self._inbox.put(Piece(client, data, time.time()))

    def _resume(self) -> None:
        for client in [client for client in self._paused if client.room > 0]:
            self._paused.remove(client)
            self._selector.register(client.connection, selectors.EVENT_READ, client)

    def _accept(self) -> None:
        for attempt in range(_ACCEPTS):
            # Some of those just accepted may have left already, which the next round will show.
            if attempt and len(self._clients) >= self._limit:
                return
            try:
                connection, peer = self._listener.accept()
            except (BlockingIOError, ConnectionError):
                return
            except OSError as error:
                self._warn(f"cannot accept a connection: {error.strerror}")
                time.sleep(HEARTBEAT / 10)
                return
            if len(self._clients) < self._limit or self._make_room():
                self._admit(connection, peer)
            else:
                connection.close()
                self._refused += 1
                self._warn(
                    f"refused a connection ({self._refused} so far): "
                    f"{self._limit} are open, which is the limit (max_connections=)"
                )

    def _admit(self, connection: socket.socket, peer: object) -> None:
        name = host_and_port(*peer[:2]) if isinstance(peer, tuple) else str(next(self._numbers))
        connection.setblocking(False)
        client = Client(f"client {name}", connection, time.monotonic())
        self._clients[client] = None
        self._selector.register(connection, selectors.EVENT_READ, client)

    def _make_room(self) -> bool:
        quietest = next(iter(self._clients))
        if quietest in self._paused or time.monotonic() - quietest.heard < IDLE_SECONDS:
            return False
        self._warn(f"closed the silent {quietest} to make room for another (max_connections=)")
        self._drop(quietest, End.BROKEN)
        return True

    def _drop(self, client: Client, how: End) -> None:
        del self._clients[client]
        self._selector.unregister(client.connection)
        client.connection.close()
        self._inbox.put(Piece(client, how, time.time()))

    def _warn(self, message: str) -> None:
        if time.monotonic() - self._warned > _WARNING_SECONDS:
            self._warned = time.monotonic()
            log.warning("%s", message)


class Datagrams:
    """Serves a UDP socket. The end of a datagram ends a line."""

    def __init__(self, listener: socket.socket, inbox: Inbox) -> None:
        self._listener, self._inbox = listener, inbox
        self._dropped = 0
        listener.settimeout(HEARTBEAT)
        if sys.platform == "linux":
            with suppress(OSError):
                listener.setsockopt(socket.SOL_SOCKET, _COUNT_DROPS, 1)

    def run(self) -> None:
        while not self._inbox.closed:
            try:
                data, notes, _, peer = self._listener.recvmsg(
                    _LARGEST_DATAGRAM, socket.CMSG_SPACE(4)
                )
            except TimeoutError:
                continue
            now, sender = time.time(), f"sender {host_and_port(*peer[:2])}"
            for _, _, count in notes:
                self._report_drops(int.from_bytes(count, sys.byteorder), now)
            if data:
                self._inbox.put(Piece(sender, data if data.endswith(b"\n") else data + b"\n", now))

    def _report_drops(self, total: int, now: float) -> None:
        if count := (total - self._dropped) % 2**32:
            self._dropped = total
            reason = "datagrams came faster than they could be read, and the system dropped them"
            self._inbox.put(Piece("udp", Rejection("udp", reason, count=count), now))
