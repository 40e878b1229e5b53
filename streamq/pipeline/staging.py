"""Batches gathered until it pays to split them by key.

A call to a monitor costs as much as a thousand rows. With many keys and a row or two of each in a
batch, rows therefore wait here for a few seconds. No result depends on how long.
"""

from bisect import bisect_right
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..arguments import Floats
from .batch import Batch, Rejection
from .ordering import Locate

Indices: TypeAlias = NDArray[np.integer[Any]]

MAX_KEY_LENGTH = 4096
# Rows for each key that make a call worth its cost, and the most to keep in all (some 50 MB).
_ROWS_A_KEY, _MOST_ROWS = 1024, 1_000_000
# Seconds that rows may wait, for each key among them: about five times the cost of a call.
_WAIT_A_KEY = 4e-4
# Names of keys take more room than rows do.
_MOST_KEYS = 100_000


class Group(NamedTuple):
    """One key's rows, as the arguments of `Track.feed`."""

    times: Floats
    values: Floats
    departures: NDArray[np.bool_] | None
    nodes: Indices | None
    where: Locate


class Stage:
    """Rows that have been read and not yet used. `keys` numbers the keys among them."""

    def __init__(self) -> None:
        self.keys: dict[str, int] = {}
        self.rejections: list[Rejection] = []
        self.rows = 0
        self._batches: list[Batch] = []
        self._starts: list[int] = []
        self._numbers: list[Indices | int] = []

    def add(self, batch: Batch) -> None:
        self.rejections += batch.rejections
        if len(batch.times):
            self._numbers.append(self._number(batch))
            self._batches.append(batch)
            self._starts.append(self.rows)
            self.rows += len(batch.times)

    def ripe(self, waited: float) -> bool:
        """Say whether the rows should be used now."""
        keys = len(self.keys)
        full = self.rows >= min(_ROWS_A_KEY * keys, _MOST_ROWS) or keys >= _MOST_KEYS
        return full or waited >= _WAIT_A_KEY * keys

    def key_numbers(self) -> Indices:
        """Give the number of each row's key."""
        return np.concatenate(
            [
                np.broadcast_to(numbers, len(batch.times))
                for numbers, batch in zip(self._numbers, self._batches, strict=True)
            ]
        )

    def groups(self, numbers: Indices | None) -> Iterator[tuple[int, Group]]:
        """Split the rows by their numbers, the group whose last row is earliest first.

        With no numbers, all the rows are group 0.
        """
        times = self._column(lambda batch: batch.times)
        values = self._column(lambda batch: batch.values)
        departures = self._column(lambda batch: batch.departures)
        nodes = self._column(lambda batch: batch.nodes)
        columns = [times, values, departures, nodes]
        if numbers is None:
            yield 0, Group(times, values, departures, nodes, self.where)
            return
        # Numpy sorts small integers by radix, in linear time.
        order = numbers.astype(np.min_scalar_type(numbers.max())).argsort(kind="stable")
        columns = [None if each is None else each[order] for each in columns]
        counts = np.bincount(numbers)
        ends, present = counts.cumsum(), np.flatnonzero(counts)
        for number in present[order[ends[present] - 1].argsort()].tolist():
            rows = slice(ends[number] - counts[number], ends[number])
            parts: list[Any] = [each if each is None else each[rows] for each in columns]
            yield number, Group._make([*parts, self._locator(order[rows])])

    def where(self, row: int) -> str:
        """Name a row for a message."""
        index = bisect_right(self._starts, row) - 1
        batch, row = self._batches[index], row - self._starts[index]
        if batch.lines is None:
            return f"the row at time {float(batch.times[row]):.15g}"
        return f"{batch.origin}{batch.lines[row]}"

    def _locator(self, rows: Indices) -> Locate:
        return lambda row: self.where(int(rows[row]))

    def _number(self, batch: Batch) -> Indices | int:
        keys, index = self.keys, batch.key_index
        if index is None or len(batch.keys) == 1:
            return keys.setdefault(batch.keys[0], len(keys))
        present = np.flatnonzero(np.bincount(index.astype(np.intp, copy=False)))
        numbers = np.empty(present[-1] + 1, np.int32)
        numbers[present] = [keys.setdefault(batch.keys[i], len(keys)) for i in present.tolist()]
        return numbers.take(index)

    def _column(self, pick: Callable[[Batch], Any]) -> Any:
        """Join a column of all the batches, with zeros for those that lack it."""
        parts = [pick(batch) for batch in self._batches]
        if len(parts) == 1 or all(part is None for part in parts):
            return parts[0]
        return np.concatenate(
            [
                np.zeros(len(batch.times), np.bool_) if part is None else part
                for part, batch in zip(parts, self._batches, strict=True)
            ]
        )
