"""A cap on the processor time that readers can take from ingestion, however many they are."""

import asyncio
import time
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

Result = TypeVar("Result")

# The long-run share of one core, and the seconds that may be spent at once after a quiet spell.
SHARE, BURST = 0.08, 1.0
_MOST_KEPT = 16


class Pacer:
    """Runs one job at a time, off the event loop, and reuses results while time is owed."""

    def __init__(self, share: float = SHARE, burst: float = BURST) -> None:
        self._share, self._burst = share, burst
        self._credit, self._counted = burst, time.monotonic()
        self._turn = asyncio.Lock()
        self._kept: dict[Hashable, tuple[int, Any]] = {}

    async def get(self, name: Hashable, version: int, make: Callable[[], Result]) -> Result:
        """Give `make()`, or its last result if that is of this version or no time is left."""
        async with self._turn:
            kept = self._kept.get(name)
            if kept is None or (kept[0] < version and not self._debt()):
                await asyncio.sleep(self._debt() / self._share)
                kept = version, await asyncio.to_thread(self._charged, make)
            self._kept.pop(name, None)
            self._kept[name] = kept
            if len(self._kept) > _MOST_KEPT:
                del self._kept[next(iter(self._kept))]
            result: Result = kept[1]
            return result

    def _debt(self) -> float:
        now = time.monotonic()
        self._credit = min(self._credit + (now - self._counted) * self._share, self._burst)
        self._counted = now
        return max(-self._credit, 0.0)

    def _charged(self, make: Callable[[], Result]) -> Result:
        start = time.thread_time()
        try:
            return make()
        finally:
            self._credit -= time.thread_time() - start
