"""SIGINT and SIGTERM: the first asks a run to finish, and a later one gives up on it."""

import signal
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Self

from ..errors import StreamqError

# A signal this soon after the first is the same one, sent to the whole process group as well.
_ECHO_SECONDS = 1.0
# A source that has not answered this long after a signal is broken into.
_PATIENCE_SECONDS = 4.0


class Signals:
    """Handles the signals within a ``with`` block. One that comes before `connect` is kept."""

    def __init__(self) -> None:
        self._stop: Callable[[], None] = lambda: None
        self._nudge: Callable[[], None] = lambda: None
        self._first: float | None = None
        self._previous: dict[int, Any] = {}

    def __enter__(self) -> Self:
        with suppress(ValueError):  # Only the main thread may handle signals.
            for number in (signal.SIGINT, signal.SIGTERM):
                self._previous[number] = signal.signal(number, self._handle)
        return self

    def __exit__(self, *_: object) -> None:
        if signal.SIGALRM in self._previous:
            signal.setitimer(signal.ITIMER_REAL, 0)
        for number, handler in self._previous.items():
            signal.signal(number, handler)

    def connect(self, stop: Callable[[], None], nudge: Callable[[], None] | None = None) -> None:
        """Call `stop` on the first signal, and then `nudge` now and again until the block ends."""
        self._stop, self._nudge = stop, nudge or self._nudge
        if self._first is not None:
            stop()

    def _handle(self, *_: object) -> None:
        if self._first is None:
            self._first = time.monotonic()
            self._stop()
            self._previous[signal.SIGALRM] = signal.signal(signal.SIGALRM, lambda *_: self._nudge())
            signal.setitimer(signal.ITIMER_REAL, _PATIENCE_SECONDS, _PATIENCE_SECONDS)
        elif time.monotonic() - self._first > _ECHO_SECONDS:
            self._nudge()
            raise StreamqError("interrupted again, before the last records were written")
