"""All that is kept for one key: rows in, records out, and bytes to carry on from.

The records depend on the key's rows and their order alone, never on how they are cut into calls
or on where the state was saved. Every engine is built on this.
"""

import logging
import math
import sys
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .. import state
from ..arguments import Floats, column
from .batch import Rejection
from .job import Job
from .ordering import Locate, Orderer, Rows
from .protocols import Record
from .sifting import SET_BACK_ROWS
from .tasks import AdmitTask, Observe, Task, new_task

log = logging.getLogger("streamq.pipeline")

_KIND = "track"
_VERSION = 1
# A time this share of `every` short of a multiple is on it: 0.3 is three times 0.1.
_SLACK = 1e-6
# Sketches come each time the rows grow by this share: some 60 in 10,000 rows, 350 in 100 million.
# A fit of service times costs a hundred times as much, so there are fewer of those.
_SKETCH_GROWTH = {"buffer": 1 / 32, "service": 1 / 2}
_FEWEST_SKETCH_ROWS = 128


@dataclass(slots=True)
class Audience:
    """Who is looking at a track, so that nothing is worked out for nobody.

    Attributes
    ----------
    periodic
        Whether records are wanted each `Job.every`.
    sketches
        Whether, with no `Job.every`, records are wanted now and then to draw a history from.
    observe
        Is shown the levels that the monitors are given.
    """

    periodic: bool = True
    sketches: bool = False
    observe: Observe | None = None


class Track:
    """Orders one key's rows, gives them to its monitors, and makes its records."""

    def __init__(self, job: Job, key: str, audience: Audience | None = None) -> None:
        self.job, self.key, self.audience = job, key, audience or Audience()
        self.samples = self.skipped = 0
        self.time: float | None = None
        if job.command == "service":
            from ..service.events import MAX_MAGNITUDE

            self._orderer = Orderer(key, 4, job.grace, MAX_MAGNITUDE)
        else:
            self._orderer = Orderer(key, 2, job.grace, sys.float_info.max)
        self._rejections: list[Rejection] = []
        self._started: Task | None = None
        self._next_sketch = _FEWEST_SKETCH_ROWS
        self._changes_told: dict[str, float] = {}

    @property
    def pace(self) -> tuple[float, float]:
        """The newest time, and about the longest of the recent steps between rows."""
        return self._orderer.pace

    def feed(
        self,
        times: ArrayLike,
        values: ArrayLike,
        departures: ArrayLike | None = None,
        nodes: ArrayLike | None = None,
        where: Locate | None = None,
    ) -> Iterator[Record]:
        """Take rows as they came, and yield the records that fall due. Run it to its end.

        `where` names a row, from its index, for messages.
        """
        rows: Rows = (column("times", times), column("values", values))
        where = where or (lambda _: f"a row of {self.key}")
        if self.job.command == "service":
            rows, where = self._events(rows, departures, nodes, where)
        return self._use(self._orderer.push(rows, where))

    def skip(self, count: int) -> None:
        """Count rows of this key that could not be decoded."""
        self.skipped += count

    def take_rejections(self) -> list[Rejection]:
        """Give the rows that were refused since the last call."""
        taken, self._rejections = self._rejections, []
        return taken

    def records(self, final: bool = False, stale: bool = False) -> list[Record]:
        """Give a record for each drain rate, as if no more rows were to come. More still may."""
        settled = self._settled(self.audience.observe if final else None)
        if final and settled is not self:
            self._rejections += settled.take_rejections()
        records = settled._records(final, stale)
        return records if final else self._keep_new_changes(records)

    def monitor(self, record_key: str) -> Any:
        """Give a private copy of the monitor behind a record, or None."""
        monitor = self._settled(None)._task.monitors.get(record_key)
        return None if monitor is None else monitor.from_bytes(monitor.to_bytes())

    def to_bytes(self) -> bytes:
        """Save all that is needed to carry on."""
        tree = {
            "key": self.key,
            "counts": [self.samples, self.skipped],
            "time": self.time,
            "changes_told": list(self._changes_told.items()),
            "orderer": self._orderer.to_tree(),
            "task": self._started and self._started.to_tree(),
        }
        return state.pack(_KIND, _VERSION, tree)

    @classmethod
    def from_bytes(cls, job: Job, data: bytes, audience: Audience | None = None) -> Self:
        """Carry on from `to_bytes`, with a job whose lasting settings are the same."""
        with state.unpack(data, _KIND, _VERSION) as (_, tree):
            track = cls(job, tree["key"], audience)
            track.samples, track.skipped = tree["counts"]
            track.time, track._changes_told = tree["time"], dict(tree["changes_told"])
            track._orderer.restore(tree["orderer"])
            if tree["task"] is not None:
                track._task.restore(tree["task"])
        return track

    @property
    def _task(self) -> Task:
        # Made late, since most keys in a flood of junk never get as far as needing one.
        if self._started is None:
            self._started = new_task(self.job, self.key)
        return self._started

    def _events(
        self, rows: Rows, departures: ArrayLike | None, nodes: ArrayLike | None, where: Locate
    ) -> tuple[Rows, Locate]:
        """Add the columns of an event log, and refuse the rows of unknown nodes."""
        from ..service.events import MAX_NODES

        times, values = rows
        if departures is None:
            departures, values = values < 0, np.abs(values)
        places = np.zeros(len(times)) if nodes is None else column("nodes", nodes)
        rows = (times, values, column("departures", departures), places)
        known = (places >= 0) & (places < MAX_NODES)
        if known.all():
            return rows, where
        reason = f"its node is not a number from 0 to {MAX_NODES - 1}"
        kept = np.flatnonzero(known)
        refused = Rejection(where(int(known.argmin())), reason, self.key, len(known) - len(kept))
        self._orderer.rejections.append(refused)
        return tuple(each[kept] for each in rows), lambda row: where(int(kept[row]))

    def _use(self, released: Iterable[Rows | None]) -> Iterator[Record]:
        for rows in released:
            self._count_refused()
            if rows is None:
                self._start_afresh()
                continue
            start, end = 0, len(rows[0])
            while start < end:
                due = start + self._rows_until_due(rows[0][start:])
                stop = min(due, end)
                self._task.update(tuple([c[start:stop] for c in rows]), self.audience.observe)
                self.samples += stop - start
                self.time, start = float(rows[0][stop - 1]), stop
                if due <= end:
                    yield from self._due_records()
        self._count_refused()

    def _rows_until_due(self, times: Floats) -> int:
        """Count the rows up to and with the one that brings a record: too many if none does."""
        every = self.job.every
        if every is None and self.audience.sketches:
            return max(self._next_sketch - self.samples, 1)
        if every is None or not self.audience.periodic:
            return len(times) + 1
        if isinstance(self._task, AdmitTask):
            due = self._task.next_decision
        else:
            latest = float(times[0]) if self.time is None else self.time
            slack = max(_SLACK * every, 2 * math.ulp(latest))
            due = latest + slack - (latest + slack) % every + every - slack
            due = max(due, math.nextafter(latest, math.inf))
        return int(times.searchsorted(due)) + 1

    def _due_records(self) -> list[Record]:
        records = self._records(final=False, stale=False)
        if self.job.every is not None:
            return self._keep_new_changes(records)
        growth = int(self.samples * _SKETCH_GROWTH[self.job.command])
        self._next_sketch = self.samples + max(growth, _FEWEST_SKETCH_ROWS)
        return records

    def _count_refused(self) -> None:
        if refused := self._orderer.rejections:
            self.skipped += sum(rejection.count for rejection in refused)
            self._rejections += refused
            self._orderer.rejections = []

    def _start_afresh(self) -> None:
        log.warning(
            "%s: %d rows in succession were far behind the latest time, so its clock is taken "
            "to have been set back and its estimates start afresh",
            self.key,
            SET_BACK_ROWS,
        )
        self._started, self.time, self._changes_told = None, None, {}

    def _settled(self, observe: Observe | None) -> "Track":
        """Give this track, or a copy that has used the rows which this one holds back."""
        if not (self._orderer.holding or self._task.holding):
            return self
        copy = Track.from_bytes(self.job, self.to_bytes(), Audience(False, False, observe))
        for _ in copy._use(copy._orderer.finish()):
            pass
        copy._task.finish(observe)
        return copy

    def _records(self, final: bool, stale: bool) -> list[Record]:
        head = {"time": self.time, "final": final, "samples": self.samples, "skipped": self.skipped}
        return [{"key": key, **head, **fields} for key, fields in self._task.fields(stale).items()]

    def _keep_new_changes(self, records: list[Record]) -> list[Record]:
        for record in records:
            if changes := record.get("changes"):
                told = self._changes_told.get(record["key"], -math.inf)
                record["changes"] = [change for change in changes if change["time"] > told]
                self._changes_told[record["key"]] = max(told, changes[-1]["time"])
        return records
