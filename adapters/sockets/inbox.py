"""Bytes that have been received and not yet decoded.

The inbox is bounded. When it is full nothing more is read, so TCP slows the senders down.
"""

import threading
from collections.abc import Hashable
from enum import Enum, auto
from typing import NamedTuple

from streamq.pipeline.batch import Rejection

# Enough to spread the cost of a call to decode, and at most a few tenths of a second of work.
MAX_BYTES = 2 * 2**20
# What a piece counts for besides its bytes. Many small ones are slower to decode than one large.
_PIECE_BYTES = 256
# Pieces smaller than this wait this many seconds for company, so that a trickle costs few calls.
_SMALL_BYTES, _GATHER_SECONDS = 8192, 0.05


class End(Enum):
    """How a connection ended."""

    CLOSED = auto()
    BROKEN = auto()


class Piece(NamedTuple):
    """What came from one client, and when. `client` is unique, and prints as its name."""

    client: Hashable
    content: bytes | End | Rejection
    time: float


class Inbox:
    """Filled by the thread that reads the sockets, and emptied by the runner's."""

    def __init__(self) -> None:
        self._pieces: list[Piece] = []
        self._size, self._bulky = 0, False
        self._changed = threading.Condition()
        self._error: Exception | None = None
        self.closed = False

    def put(self, piece: Piece) -> None:
        """Add a piece, and then wait until there is room for another."""
        with self._changed:
            self._pieces.append(piece)
            self._size += _PIECE_BYTES
            if isinstance(piece.content, bytes):
                self._size += len(piece.content)
                self._bulky = self._bulky or len(piece.content) >= _SMALL_BYTES
            if len(self._pieces) == 1 or self._ripe():
                self._changed.notify_all()
            self._changed.wait_for(lambda: self._size < MAX_BYTES or self.closed)

    def take(self, timeout: float) -> list[Piece]:
        """Give all the pieces, waiting for a first one. Raise the error that closed the inbox."""
        with self._changed:
            if self._changed.wait_for(lambda: self._pieces or self.closed, timeout):
                self._changed.wait_for(self._ripe, _GATHER_SECONDS)
            if self._error and not self._pieces:
                raise self._error
            pieces, self._pieces, self._size, self._bulky = self._pieces, [], 0, False
            self._changed.notify_all()
        return pieces

    def close(self, error: Exception | None = None) -> None:
        with self._changed:
            self.closed, self._error = True, error
            self._changed.notify_all()

    def _ripe(self) -> bool:
        return self._bulky or self._size >= MAX_BYTES or self.closed
