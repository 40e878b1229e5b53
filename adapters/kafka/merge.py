"""Merge a topic's partitions by event time, so that a backlog reads like one file.

A consumer is handed a megabyte of one partition and then a megabyte of the next. For a key that
is spread over partitions, most rows would then be late. Here a row waits until no partition can
still deliver an earlier one: each has been read past the row's time, or to its end as that stood
some time after the row was written. Rows of one partition always keep their order.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamq.arguments import Floats
from streamq.pipeline.batch import Batch

ROW = np.dtype(
    [
        ("time", "f8"),
        ("value", "f8"),
        ("key", "O"),
        ("departure", "?"),
        ("node", "i8"),
        ("offset", "i8"),
    ]
)
Rows = NDArray[np.void]

# A row's turn is the median of its time and this many on each side. Sorted times are unchanged by
# that, while one or two wild ones (a day ahead, or in milliseconds) cannot stall their partition.
_REACH = 2


class Lane:
    """One partition's rows that have been read and not yet passed on.

    Attributes
    ----------
    read
        The next offset to fetch.
    end, settled
        The partition's end at the latest survey, and at one that is at least the hold time older.
    counted
        Bad messages below this offset have been reported, perhaps by an earlier run.
    """

    def __init__(self, offset: int, passed: int = 0, counted: int = 0) -> None:
        self.read, self.counted = offset, counted
        self.end = self.settled = 0
        self.rows: Rows = np.empty(0, ROW)
        self.turns: Floats = np.empty(0)
        # The latest message that rows were passed on from, and how many of them.
        self._partial = (offset, passed)

    def position(self) -> list[int]:
        """Give the arguments of a lane that would carry on from the rows passed on so far."""
        offset = int(self.rows["offset"][0]) if len(self.rows) else self.read
        passed = self._partial[1] if self._partial[0] == offset else 0
        return [offset, passed, max(self.read, self.counted)]

    def add(self, rows: Rows) -> None:
        offset, passed = self._partial
        if len(rows) and rows["offset"][0] == offset:
            rows = rows[min(passed, np.count_nonzero(rows["offset"] == offset)) :]
        self.rows = np.concatenate([self.rows, rows])
        self.turns = _turns(self.rows["time"])

    def cut_back(self, end: int) -> None:
        """Forget whatever lies past the partition's new end, as after an unclean election."""
        kept = np.searchsorted(self.rows["offset"], end)
        self.rows, self.turns = self.rows[:kept], self.turns[:kept]
        self.read, self.counted = end, min(self.counted, end)
        if self._partial[0] >= end:
            self._partial = (end, 0)

    def take(self, count: int) -> tuple[Rows, Floats]:
        rows, self.rows = self.rows[:count], self.rows[count:]
        turns, self.turns = self.turns[:count], self.turns[count:]
        last = int(rows["offset"][-1])
        earlier = self._partial[1] if self._partial[0] == last else 0
        self._partial = (last, earlier + int(np.count_nonzero(rows["offset"] == last)))
        return rows, turns

    @property
    def frontier(self) -> float:
        """The turn before which nothing more will come. The last rows lack neighbours to say."""
        return float(self.turns[-1 - _REACH]) if len(self.turns) > _REACH else -math.inf

    @property
    def settled_turn(self) -> float:
        count = np.searchsorted(self.rows["offset"], self.settled)
        return float(self.turns[count - 1]) if count else -math.inf


def release(lanes: Sequence[Lane], everything: bool = False) -> Rows:
    """Take every row whose turn has come, or all, in order of turn and then of partition."""
    limits = [(lane.frontier, index) for index, lane in enumerate(lanes) if lane.read < lane.end]
    if len(limits) < len(lanes):
        limits.append((max(lane.settled_turn for lane in lanes), len(lanes)))
    horizon, last_lane = (math.inf, len(lanes)) if everything else min(limits)
    taken = []
    for index, lane in enumerate(lanes):
        count = np.searchsorted(lane.turns, horizon, "right" if index <= last_lane else "left")
        if count:
            taken.append(lane.take(int(count)))
    if len(taken) < 2:
        return taken[0][0] if taken else np.empty(0, ROW)
    rows, turns = map(np.concatenate, zip(*taken, strict=True))
    merged: Rows = rows[np.argsort(turns, kind="stable")]
    return merged


def to_rows(batch: Batch) -> Rows:
    """Take a decoded batch, whose `lines` are offsets."""
    rows = np.zeros(len(batch.times), ROW)
    if not len(rows):
        return rows
    rows["time"], rows["value"], rows["offset"] = batch.times, batch.values, batch.lines
    keys = np.array(batch.keys, dtype=object)
    rows["key"] = keys[0 if batch.key_index is None else batch.key_index]
    if batch.departures is not None:
        rows["departure"] = batch.departures
    if batch.nodes is not None:
        rows["node"] = batch.nodes
    return rows


def to_columns(rows: Rows, events: bool) -> dict[str, Any]:
    """Give the rows as arguments for `Batch`."""
    columns: dict[str, Any] = {"times": rows["time"].copy(), "values": rows["value"].copy()}
    columns["lines"] = rows["offset"].copy()
    names = rows["key"].tolist()
    places = {key: place for place, key in enumerate(dict.fromkeys(names))}
    if places:
        columns["keys"] = list(places)
    if len(places) > 1:
        columns["key_index"] = np.fromiter(map(places.__getitem__, names), np.intp, len(names))
    if events:
        columns["departures"], columns["nodes"] = rows["departure"].copy(), rows["node"].copy()
    return columns


def _turns(times: Floats) -> Floats:
    if np.isfinite(times).all() and (times[1:] >= times[:-1]).all():
        return times.copy()
    finite = np.where(np.isfinite(times), times, np.finfo(float).min)
    padded = np.pad(finite, _REACH, constant_values=(-math.inf, math.inf))
    windows = np.lib.stride_tricks.sliding_window_view(padded, 2 * _REACH + 1)
    return np.maximum.accumulate(np.sort(windows)[:, _REACH])
