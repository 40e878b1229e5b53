"""What a view remembers of a run: each queue's latest record and its bounded history."""

import math
import threading
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from streamq.estimate import Status
from streamq.pipeline import wording
from streamq.pipeline.batch import Batch
from streamq.pipeline.protocols import Record

from .envelope import Backlog, Envelopes
from .trend import Past, Trend, unpack

# Points in one queue's trend. A fleet gets fewer, to share this many (60 MB) if it can.
MOST_POINTS, _FEWEST_POINTS, _ALL_POINTS = 300, 24, 250_000
_MOST_CHANGES = 100


class Latest(NamedTuple):
    """A queue's last record. `name` is its key, made safe to encode as UTF-8.

    `received` is by the monotonic clock.
    """

    name: str
    record: Record
    status: Status
    received: float


@dataclass(frozen=True, slots=True)
class History:
    """A private copy of what is known of one queue's past."""

    backlog: Backlog | None
    past: Past
    changes: Sequence[Mapping[str, Any]]


class Board:
    """Written by the runner and read from any thread. Readers lock only to copy."""

    def __init__(self, horizon: float = math.inf) -> None:
        self.version = 0
        self._horizon = horizon
        self._lock = threading.Lock()
        self._envelopes = Envelopes(horizon)
        self._latest: dict[str, Latest] = {}
        self._trends: dict[str, Trend] = {}
        self._changes: dict[str, list[Mapping[str, Any]]] = {}

    def observe(self, batch: Batch) -> None:
        with self._lock:
            self._envelopes.add(batch.keys, batch.key_index, batch.times, batch.values)

    def write(self, records: Sequence[Record]) -> None:
        for record in records:
            key, status = record["key"], wording.status(record)
            with self._lock:
                self._latest[_name(key)] = Latest(_name(key), record, status, time.monotonic())
                most = min(max(_ALL_POINTS // len(self._latest), _FEWEST_POINTS), MOST_POINTS)
                self._trends.setdefault(key, Trend()).add(record, status, most, self._horizon)
                if record.get("changes"):
                    known = (*self._changes.get(key, ()), *record["changes"])
                    changes = {change["time"]: change for change in known}
                    self._changes[key] = list(changes.values())[-_MOST_CHANGES:]
                self.version += 1

    def forget(self, key: str) -> None:
        with self._lock:
            self._envelopes.forget(key)
            self._latest.pop(_name(key), None)
            self._trends.pop(key, None)
            self._changes.pop(key, None)
            self.version += 1

    def queues(self) -> list[Latest]:
        with self._lock:
            return list(self._latest.values())

    def queue(self, name: str) -> Latest | None:
        return self._latest.get(name)

    def history(self, key: str) -> History:
        with self._lock:
            backlog = self._envelopes.backlog(key)
            points = self._trends[key].snapshot() if key in self._trends else []
            changes = self._changes.get(key, [])
        return History(backlog, unpack(points), changes)


def _name(key: str) -> str:
    return key if key.isascii() else key.encode(errors="backslashreplace").decode()
