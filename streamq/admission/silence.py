"""Whether samples have stopped. This is the controller's only use of the wall clock."""

import math
import time


class Silence:
    """A deadline that each sample renews, provided that the samples are live."""

    def __init__(self, live: bool | None) -> None:
        self._live = live
        self._deadline = math.inf
        self.marked = False

    @property
    def watching(self) -> bool:
        """Whether there is a deadline."""
        return self._deadline < math.inf

    @property
    def silent(self) -> bool:
        """Whether the deadline has passed, or the caller has said so."""
        return self.marked or time.monotonic() > self._deadline

    def watch(self, timeout: float) -> None:
        """Expect a sample within `timeout` seconds."""
        self._deadline = time.monotonic() + timeout

    def hear(self, t: float, timeout: float) -> None:
        """Note a sample stamped `t`. Unless told, take it as live if a real clock agrees."""
        live = self._live
        if live is None:
            live = min(abs(time.time() - t), abs(time.monotonic() - t)) <= timeout
        self._deadline = time.monotonic() + timeout if live else math.inf
        self.marked = False
