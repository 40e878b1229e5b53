"""Structured Streaming: each micro-batch loads a key's entry, adds its rows and saves it.

A key that falls silent times out twice. The first time it gets a `stale` record. The second time
it gets its last record and leaves the state store.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.streaming.state import GroupState, GroupStateTimeout

from streamq.pipeline.job import Job
from streamq.pipeline.track import Track

from . import lines, rows, saved
from .keeper import Keeper
from .lines import Kind, Line
from .rows import Columns, Namer
from .saved import Entry

# Seconds for which a stale key is kept: longer than a night's pause or a collector's outage.
FORGET_AFTER = 86_400.0
# Some three centuries, which Spark can still add to the time.
_LONGEST_TIMEOUT = 1e10
_FIELDS = pd.Index(Line._fields)


@dataclass(frozen=True, slots=True)
class Streaming:
    """What to do with each key in each micro-batch.

    Attributes
    ----------
    offsets
        Whether the rows are Kafka's, and so have an order of their own. If not, time gives it.
    live
        Whether the stream has no end. Only then does the wall clock bring records.
    """

    job: Job
    name: Namer
    offsets: bool
    live: bool = True
    forget_after: float = FORGET_AFTER

    def apply(self, decoded: DataFrame) -> DataFrame:
        """Give the keys' lines as a stream."""
        timeout = GroupStateTimeout.ProcessingTimeTimeout
        updated = decoded.groupBy("key").applyInPandasWithState(
            partial(Streaming.update, self), lines.SCHEMA, saved.SCHEMA, "append", timeout
        )
        return updated.where(updated["kind"] != int(Kind.NOTHING))

    def finals(self, spark: SparkSession, checkpoint: str) -> DataFrame:
        """Give the final lines of the keys in a checkpoint's last complete micro-batch."""
        entries = spark.read.format("statestore").load(checkpoint).select("value.groupState.*")
        return entries.mapInArrow(partial(Streaming._finish_all, self), lines.SCHEMA)

    def update(
        self, group: Any, chunks: Iterable[pd.DataFrame], state: GroupState
    ) -> Iterator[pd.DataFrame]:
        (key,) = group
        if state.exists:
            entry = Entry.from_row(self.job, *state.get)
        else:
            entry = Entry(Keeper(Track(self.job, key)))
        found = (
            self._time_out(entry, state) if state.hasTimedOut else self._use(entry, chunks, state)
        )
        # Spark's worker keeps the new states in memory until it has a batch of lines to send.
        filler = Line(int(Kind.NOTHING), key, 0, "")
        for chunk in lines.chunks(chain(found, [filler])):
            yield pd.DataFrame(np.array(chunk, object), columns=_FIELDS, dtype=object)

    def _use(
        self, entry: Entry, chunks: Iterable[pd.DataFrame], state: GroupState
    ) -> Iterator[Line]:
        keeper, was_stale = entry.keeper, entry.stale
        columns = _gather(chunks)
        if (bad := columns["time"] == -math.inf).any():
            bad &= pd.notna(columns["fault"])
            found = _by_time(rows.pick(columns, bad))
            faults = zip(found["fault"], found["value"], strict=True)
            yield from keeper.refuse([rows.rejection(keeper.track.key, *each) for each in faults])
            columns = rows.pick(columns, ~bad)
        ordered = entry.lanes.merge(columns) if self.offsets else _by_time(columns)
        yield from keeper.feed(ordered, self.name)
        if self.live and (self.job.every is None or was_stale):
            yield from keeper.report()
        patience = entry.hear(state.getCurrentProcessingTimeMs() / 1000)
        state.update(entry.to_row())
        _wake_after(state, patience)

    def _time_out(self, entry: Entry, state: GroupState) -> Iterator[Line]:
        if not self.live:
            # Left for a live run that carries on from this checkpoint.
            _wake_after(state, self.forget_after if entry.stale else 0)
        elif entry.stale:
            yield from entry.keeper.evict()
            state.remove()
        else:
            yield from entry.flush(self.name)
            yield from entry.keeper.report(stale=True)
            entry.stale = True
            state.update(entry.to_row())
            _wake_after(state, self.forget_after)

    def _finish_all(self, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        return lines.to_arrow(each for batch in batches for each in self._finish(batch))

    def _finish(self, batch: pa.RecordBatch) -> Iterator[Line]:
        for track, notes in zip(batch["track"], batch["notes"], strict=True):
            entry = Entry.from_row(self.job, track.as_py(), notes.as_py())
            yield from entry.flush(self.name)
            yield from entry.keeper.finish(stale=self.live and entry.stale)


def _wake_after(state: GroupState, seconds: float) -> None:
    state.setTimeoutDuration(max(1, round(1000 * min(seconds, _LONGEST_TIMEOUT))))


def _gather(chunks: Iterable[pd.DataFrame]) -> Columns:
    names = (*rows.NUMBERS, "fault")
    parts = zip(*([chunk[name].to_numpy() for name in names] for chunk in chunks), strict=True)
    return dict(zip(names, map(np.concatenate, parts), strict=True))


def _by_time(columns: Columns) -> Columns:
    return rows.pick(columns, np.lexsort([columns[n] for n in ("turn", "part", "time")]))
