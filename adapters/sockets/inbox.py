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
        self._size = 0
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
            self._changed.notify_all()
            self._changed.wait_for(lambda: self._size < MAX_BYTES or self.closed)

    def take(self, timeout: float) -> list[Piece]:
        """Give all the pieces, waiting for a first one. Raise the error that closed the inbox."""
        with self._changed:
            self._changed.wait_for(lambda: self._pieces or self.closed, timeout)
            if self._error and not self._pieces:
                raise self._error
            pieces, self._pieces, self._size = self._pieces, [], 0
            self._changed.notify_all()
        return pieces

    def close(self, error: Exception | None = None) -> None:
        with self._changed:
            self.closed, self._error = True, error
            self._changed.notify_all()
