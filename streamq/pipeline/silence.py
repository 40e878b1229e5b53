"""Which keys of a live source have gone silent, by the wall clock."""

import time
from dataclasses import dataclass

from .job import Job

# A key is stale after this many of its longest recent waits for a row,
_WAITS = 5.0
# but no sooner than this many seconds. Samples come steadily; jobs and events come in bursts.
_SOONEST = {"levels": 15.0, "counters": 15.0, "arrivals": 60.0, "events": 60.0}
_SOONEST_FALLBACK = 2.0
# A long wait is forgotten by this factor with each row, and an outage counts for this many waits.
_DECAY, _GROWTH = 0.95, 3.0
# Rows this recent are taken to be stamped by the wall clock, so their steps tell of its pace.
_RECENT_SECONDS = 86_400.0
# The runner hears nothing while it works, so a long spell of work counts for only this long.
_LONGEST_SPELL = 0.5


@dataclass(slots=True)
class _Hearing:
    at: float
    wait: float = 0.0
    stale: bool = False


class Silence:
    """Keeps a clock that runs while the runner listens, and the time each key was last heard."""

    def __init__(self, job: Job, poll_interval: float = 0.0) -> None:
        self._fixed = job.stale_after
        self._soonest = _SOONEST[job.kind]
        if job.command == "admit" and job.every:
            self._soonest = max(_WAITS * job.every, _SOONEST_FALLBACK)
        self._soonest = max(self._soonest, _GROWTH * poll_interval)
        self._now = 0.0
        self._keys: dict[str, _Hearing] = {}

    def advance(self, listened: float, worked: float) -> None:
        self._now += listened + min(worked, _LONGEST_SPELL)

    def hear(self, key: str, newest: float, step: float) -> bool:
        """Note that rows of a key have come, at `Track.pace`, and say whether it was stale."""
        heard = self._keys.setdefault(key, _Hearing(self._now))
        heard.wait = self.usual_wait(heard.wait, self._now - heard.at, newest, step)
        was_stale, heard.at, heard.stale = heard.stale, self._now, False
        return was_stale

    def usual_wait(self, previous: float, waited: float, newest: float, step: float) -> float:
        """Update a key's longest recent wait, for rows that came after `waited` seconds."""
        if previous:
            waited = min(waited, _GROWTH * max(previous, self._soonest / _WAITS))
        if abs(time.time() - newest) < _RECENT_SECONDS:
            waited = max(waited, step)
        return max(waited, _DECAY * previous)

    def patience(self, wait: float) -> float:
        """Give the seconds of silence that make a key with this usual wait stale."""
        return self._fixed or max(self._soonest, _WAITS * wait)

    def newly_stale(self) -> list[str]:
        """Give the keys that have gone stale since the last call."""
        found = []
        for key, heard in self._keys.items():
            if not heard.stale and self._now - heard.at > self.patience(heard.wait):
                heard.stale = True
                found.append(key)
        return found

    def is_stale(self, key: str) -> bool:
        return key in self._keys and self._keys[key].stale

    def forget(self, key: str) -> None:
        self._keys.pop(key, None)
