"""What live sources share: reading on a thread, and reconnecting with back-off.

A network call can block for many seconds. On a thread of its own it delays neither the runner's
`stale` records nor its answer to a signal, and a busy runner does not delay a time stamp.
"""

import logging
import queue
import random
import threading
import time
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from typing import Any, Generic, TypeVar

import numpy as np

from streamq.errors import StreamqError
from streamq.pipeline.batch import Batch, Rejection

log = logging.getLogger("streamq.live")

# How long a silent source keeps the runner waiting: "a few times a second" in `Source`.
HEARTBEAT = 0.25
# The same while rows are known to be on their way. A stopping runner reads on for this long.
_BUSY_HEARTBEAT = 2.0
# Waits between attempts double from the first to the last, which bounds the delay in recovering.
_FIRST_WAIT, _LONGEST_WAIT = 0.25, 10.0
# A source with an end gives up after this many failures in a row: about a minute of waiting.
_FINITE_ATTEMPTS = 10

Item = TypeVar("Item")
# One connection's batches, from a position until the event is set. None means "rows are coming".
Session = Callable[[Any, threading.Event], Generator[Batch | None, None, None]]


class Outage(StreamqError):
    """A server failed in a way that may pass."""


def no_rows(position: Any = None, rejections: Sequence[Rejection] = ()) -> Batch:
    return Batch(np.empty(0), np.empty(0), position=position, rejections=rejections)


class ReadAhead(Generic[Item]):
    """Run a generator on a thread, which waits whenever it is `depth` items ahead."""

    def __init__(
        self, produce: Callable[[threading.Event], Generator[Item, None, None]], depth: int
    ) -> None:
        self._items: queue.Queue[Item] = queue.Queue(depth)
        self._stop = threading.Event()
        self._error: Exception | None = None
        self._thread = threading.Thread(target=self._run, args=(produce(self._stop),), daemon=True)
        self._thread.start()

    def take(self, timeout: float) -> Item:
        """Give the next item. Raise `queue.Empty`, the generator's error, or `StopIteration`."""
        ended = not self._thread.is_alive()
        try:
            return self._items.get(timeout=0 if ended else timeout)
        except queue.Empty:
            if ended:
                raise self._error or StopIteration from None
            raise

    def close(self) -> None:
        """Stop the generator. One that is stuck in a network call ends when that returns."""
        self._stop.set()
        self._thread.join(4 * HEARTBEAT)

    def _run(self, items: Generator[Item, None, None]) -> None:
        try:
            with closing(items):
                for item in items:
                    if not self._offer(item):
                        return
        except Exception as error:
            self._error = error

    def _offer(self, item: Item) -> bool:
        while not self._stop.is_set():
            try:
                self._items.put(item, timeout=HEARTBEAT)
            except queue.Full:
                continue
            return True
        return False


def stay_connected(
    session: Session, position: Any, name: str, live: bool
) -> Generator[Batch, None, None]:
    """Yield a session's batches, starting another from the last position after each `Outage`.

    An outage before the session has yielded anything is an error: the address is likely wrong.
    """
    reader = ReadAhead(lambda stop: _sessions(session, position, name, live, stop), depth=2)
    with closing(reader):
        handed_over = time.monotonic()
        while True:
            try:
                batch = reader.take(HEARTBEAT)
            except queue.Empty:
                batch = no_rows()
            except StopIteration:
                return
            if batch is not None or time.monotonic() - handed_over > _BUSY_HEARTBEAT:
                yield batch or no_rows()
                handed_over = time.monotonic()


def _sessions(
    session: Session, position: Any, name: str, live: bool, stop: threading.Event
) -> Generator[Batch | None, None, None]:
    reached, failures, wait = False, 0, _FIRST_WAIT
    while not stop.is_set():
        began = time.monotonic()
        try:
            with closing(session(position, stop)) as batches:
                for batch in batches:
                    if failures:
                        log.info("%s: connected again", name)
                    reached, failures = True, 0
                    if batch is not None and batch.position is not None:
                        position = batch.position
                    yield batch
            return
        except Outage as outage:
            failures += 1
            if not reached or (not live and failures == _FINITE_ATTEMPTS):
                raise StreamqError(f"{name}: {outage}") from None
            if failures == 1 and time.monotonic() - began > _LONGEST_WAIT:
                wait = _FIRST_WAIT
            log.warning("%s: %s; reconnecting in %g s", name, outage, wait)
            stop.wait(wait * random.uniform(0.9, 1.1))
            wait = min(2 * wait, _LONGEST_WAIT)
