"""The records of a live run that the wall clock brings, within a bounded share of the time."""

import time
from collections.abc import Iterable, Iterator

from .fleet import Fleet
from .job import Job
from .protocols import Record
from .silence import Silence

# Each round works for at most this long, and then leaves this long for reading.
_WORK_SECONDS, _PAUSE_SECONDS = 0.25, 1.0


class Refresher:
    """Finds the keys whose latest record no longer holds.

    That is a key which has gone stale or come back and, with no `Job.every`, any with new rows.
    """

    def __init__(self, job: Job, silence: Silence) -> None:
        self._periodic = job.every is not None
        self._silence = silence
        self._waiting: dict[str, None] = {}
        self._next_round = 0.0

    def hear(self, fleet: Fleet, keys: Iterable[str]) -> None:
        """Note the keys that have new rows."""
        for key in keys:
            track = fleet.tracks.get(key)
            if track and (self._silence.hear(key, *track.pace) or not self._periodic):
                self._waiting[key] = None

    def forget(self, key: str) -> None:
        self._silence.forget(key)
        self._waiting.pop(key, None)

    def records(self, fleet: Fleet, idle: bool) -> Iterator[Record]:
        """Yield a round of records if one is due, for the keys that have waited longest."""
        began = time.monotonic()
        if began < self._next_round:
            return
        self._waiting |= dict.fromkeys(self._silence.newly_stale())
        for key in list(self._waiting):
            del self._waiting[key]
            yield from fleet.records(key, stale=self._silence.is_stale(key))
            if time.monotonic() - began > _WORK_SECONDS:
                break
        self._next_round = 0.0 if idle and self._waiting else time.monotonic() + _PAUSE_SECONDS
