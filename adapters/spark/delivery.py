"""The keys' lines, brought to the driver in order and written to the command's sinks."""

import json
import logging
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from itertools import groupby
from operator import itemgetter

from pyspark import StorageLevel
from pyspark.sql import DataFrame

from streamq.errors import StreamqError
from streamq.pipeline.batch import DEFAULT_KEY, Rejection
from streamq.pipeline.job import Job
from streamq.pipeline.protocols import Record, Sink
from streamq.pipeline.skips import Skips
from streamq.pipeline.track import Track

from . import lines
from .lines import Kind, Line
from .rows import NO_KEY

log = logging.getLogger("streamq.spark")

# The most lines that the driver asks for at once: some 50 MB.
_PAGE = 20_000


class Delivery:
    """Writes records to the sinks, and tells of bad rows as one process does."""

    def __init__(self, job: Job, sinks: Sequence[Sink]) -> None:
        self._job, self._sinks = job, sinks
        self._skips = Skips(strict=False)
        self.keys = self._used = self._skipped = self._unkeyed = 0

    def write(self, frame: DataFrame) -> None:
        """Work out a batch or a micro-batch, and write its lines."""
        with closing(_in_order(frame)) as ordered:
            for kind, alike in groupby(ordered, itemgetter(0)):
                if kind == Kind.FINAL:
                    self._write_finals(alike)
                    continue
                for chunk in lines.chunks(alike):
                    self._take(kind, chunk)

    def finish(self, live: bool) -> None:
        """Sum up, after the final lines."""
        if not self.keys:
            track = Track(self._job, DEFAULT_KEY)
            track.skip(self._unkeyed)
            self._send(track.records(final=True))
        if self._skipped and not self._used and not live:
            raise StreamqError(f"no row could be used: {self._skipped:,} skipped")
        if self._skipped:
            log.info("in all, %s used and %s skipped", f"{self._used:,}", f"{self._skipped:,}")

    def _take(self, kind: int, chunk: list[Line]) -> None:
        contents = [json.loads(each.text) for each in chunk]
        if kind == Kind.ROLLING:
            self._send(contents)
        elif kind == Kind.SKIPPED:
            self._skips.add([Rejection(*fields) for fields in contents])
        else:
            for each, count in zip(chunk, contents, strict=True):
                self._skipped += count
                self._unkeyed += count * (each.key in (NO_KEY, DEFAULT_KEY))

    def _write_finals(self, finals: Iterator[Line]) -> None:
        latest = None
        for chunk in lines.chunks(finals):
            records = [json.loads(each.text) for each in chunk]
            for each, record in zip(chunk, records, strict=True):
                if each.key != latest:
                    self.keys, latest = self.keys + 1, each.key
                    self._used += record["samples"]
                    self._skipped += record["skipped"]
            # Where there is only one key, rows with no readable key were its rows too.
            if self.keys == 1:
                for record in records:
                    record["skipped"] += self._unkeyed
            self._send(records)

    def _send(self, records: Sequence[Record]) -> None:
        for sink in self._sinks:
            sink.write(records)


def _in_order(frame: DataFrame) -> Generator[Line, None, None]:
    """Work the lines out once, in parallel, and fetch them a page at a time."""
    frame.persist(StorageLevel.DISK_ONLY)
    try:
        count = frame.count()
        if count > _PAGE:
            pages = frame.repartitionByRange(count // _PAGE + 1, *lines.ORDER)
            yield from map(Line._make, pages.sortWithinPartitions(*lines.ORDER).toLocalIterator())
        elif count:
            yield from sorted(map(Line._make, frame.collect()))
    finally:
        frame.unpersist()
