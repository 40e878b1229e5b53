"""Caps on the processor time that readers can take from ingestion, however many they are."""

import asyncio
import time
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, TypeVar

Result = TypeVar("Result")

_MOST_KEPT = 16
# Seconds after which a recent result stands in for one that is still being made. Prometheus gives
# up on a scrape after 10.
_LONGEST_WAIT = 3.0
# With its budget spent, the server still starts this many requests a second.
_FEWEST_REQUESTS = 5


class _Kept(NamedTuple):
    result: Any
    version: int
    made: float


class _Budget:
    """A long-run `share` of one core, of which `burst` seconds can be saved up."""

    def __init__(self, share: float, burst: float = 1.0) -> None:
        self._share, self._burst = share, burst
        self._credit, self._counted = burst, time.monotonic()
        self._turn = asyncio.Lock()

    def _delay(self) -> float:
        """Give the seconds until all that was spent has been earned."""
        now = time.monotonic()
        self._credit = min(self._credit + (now - self._counted) * self._share, self._burst)
        self._counted = now
        return max(-self._credit, 0.0) / self._share


class Gate(_Budget):
    """Spaces requests out while the event loop's thread is over its budget."""

    _spent = 0.0

    async def wait(self) -> None:
        async with self._turn:
            before, self._spent = self._spent, time.thread_time()
            self._credit = max(self._credit - (self._spent - before), -self._burst)
            await asyncio.sleep(min(self._delay(), 1 / _FEWEST_REQUESTS))


class Pacer(_Budget):
    """Runs one job at a time, off the event loop, and reuses results while over its budget.

    Half of the burst is kept for results that have never been made, so that a queue which has just
    been picked shows at once. A result older than `patience` seconds is renewed regardless.
    """

    def __init__(self, share: float, patience: float, burst: float = 1.0) -> None:
        super().__init__(share, burst)
        self._patience = patience
        self._kept: dict[Hashable, _Kept] = {}
        self._pending: dict[Hashable, asyncio.Task[Any]] = {}

    async def get(self, name: Hashable, version: int, make: Callable[[], Result]) -> Result:
        """Give `make()`, or its last result if that is of this version or no time is left."""
        task = self._pending.get(name)
        if task is None:
            task = self._pending[name] = asyncio.create_task(self._renew(name, version, make))
            task.add_done_callback(lambda _: self._pending.pop(name))
        kept = self._kept.get(name)
        recent = kept is not None and time.monotonic() - kept.made < 2 * self._patience
        await asyncio.wait([task], timeout=_LONGEST_WAIT if recent else None)
        result: Result = kept.result if kept and not task.done() else task.result()
        return result

    async def _renew(self, name: Hashable, version: int, make: Callable[[], Result]) -> Any:
        async with self._turn:
            kept, delay = self._kept.get(name), self._delay()
            if kept is None or (kept.version < version and self._may_renew(kept)):
                await asyncio.sleep(delay)
                kept = _Kept(
                    await asyncio.to_thread(self._charged, make), version, time.monotonic()
                )
            self._kept.pop(name, None)
            self._kept[name] = kept
            if len(self._kept) > _MOST_KEPT:
                del self._kept[next(iter(self._kept))]
            return kept.result

    def _may_renew(self, kept: _Kept) -> bool:
        return self._credit > self._burst / 2 or time.monotonic() - kept.made > self._patience

    def _charged(self, make: Callable[[], Result]) -> Result:
        start = time.thread_time()
        try:
            return make()
        finally:
            spent = time.thread_time() - start
            self._delay()
            self._credit = max(self._credit - spent, -self._share * self._patience)
