"""One key on an executor: shuffled rows go into its `Track`, and lines come out."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import astuple, replace
from itertools import count

import numpy as np

from streamq.pipeline.batch import Rejection
from streamq.pipeline.protocols import Record
from streamq.pipeline.skips import Skips
from streamq.pipeline.track import Track

from .lines import Kind, Line, line
from .rows import Columns, Namer

# Rejections of one key that go to the driver's log one by one. The rest share an entry.
_LISTED = 10


class Keeper:
    """`fed` says whether the key has had a decoded row. Until it has, it gets no record."""

    def __init__(self, track: Track, fed: bool = False) -> None:
        self.track, self.fed = track, fed
        self._turns = count()

    def refuse(self, rejections: Sequence[Rejection]) -> Iterator[Line]:
        """Count rows that could not be decoded."""
        self.track.skip(sum(each.count for each in rejections))
        yield from self._tell(rejections)

    def feed(self, rows: Columns, name: Namer) -> Iterator[Line]:
        """Use rows that are in the order in which one process would have read them."""
        if not len(rows["time"]):
            return
        self.fed = True
        # Arrow's memory is read-only, for which every kernel would be compiled a second time.
        times, values = np.array(rows["time"]), np.array(rows["value"])

        def where(row: int) -> str:
            return name(int(rows["part"][row]), int(rows["place"][row]))

        records = self.track.feed(times, values, rows["departure"], rows["node"], where)
        yield from self._lines(Kind.ROLLING, records)

    def report(self, stale: bool = False) -> Iterator[Line]:
        """Give the records as they stand."""
        if self.fed:
            yield from self._lines(Kind.ROLLING, self.track.records(stale=stale))

    def evict(self) -> Iterator[Line]:
        """Give the last records of a key that is dropped while the others go on."""
        if self.fed:
            records = self.track.records(final=True, stale=True)
            yield from self._lines(Kind.ROLLING, (each | {"evicted": True} for each in records))

    def finish(self, stale: bool = False) -> Iterator[Line]:
        if self.fed:
            yield from self._lines(Kind.FINAL, self.track.records(final=True, stale=stale))
        else:
            yield line(Kind.UNCLAIMED, self.track.key, 0, self.track.skipped)

    def _lines(self, kind: Kind, records: Iterable[Record]) -> Iterator[Line]:
        for record in records:
            yield line(kind, self.track.key, next(self._turns), record)
        yield from self._tell(self.track.take_rejections())

    def _tell(self, rejections: Sequence[Rejection]) -> Iterator[Line]:
        if self.track.job.strict:
            Skips(strict=True).add(rejections)
        listed, rest = list(rejections[:_LISTED]), rejections[_LISTED:]
        if rest:
            listed.append(replace(rest[0], count=sum(each.count for each in rest)))
        for each in listed:
            yield line(Kind.SKIPPED, self.track.key, next(self._turns), astuple(each))
