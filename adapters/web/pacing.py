"""Caps on the processor time that readers can take from ingestion, however many they are."""

import asyncio
import time
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

Result = TypeVar("Result")

_MOST_KEPT = 16
# With its budget spent, the server still starts this many requests a second.
_FEWEST_REQUESTS = 5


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
    """Runs one job at a time, off the event loop, and reuses results while over its budget."""

    def __init__(self, share: float, burst: float = 1.0) -> None:
        super().__init__(share, burst)
        self._kept: dict[Hashable, tuple[int, Any]] = {}

    async def get(self, name: Hashable, version: int, make: Callable[[], Result]) -> Result:
        """Give `make()`, or its last result if that is of this version or no time is left."""
        async with self._turn:
            kept = self._kept.get(name)
            if kept is None or (kept[0] < version and not self._delay()):
                await asyncio.sleep(self._delay())
                kept = version, await asyncio.to_thread(self._charged, make)
            self._kept.pop(name, None)
            self._kept[name] = kept
            if len(self._kept) > _MOST_KEPT:
                del self._kept[next(iter(self._kept))]
            result: Result = kept[1]
            return result

    def _charged(self, make: Callable[[], Result]) -> Result:
        start = time.thread_time()
        try:
            return make()
        finally:
            self._credit -= time.thread_time() - start
