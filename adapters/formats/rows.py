"""A batch in the making, from which bad rows are struck out with a reason."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from streamq.arguments import Floats
from streamq.pipeline.batch import DEFAULT_KEY, Batch

from .table import Faults, Indices, Lines, Mask, as_array

_PER_ROW = ("times", "values", "key_index", "departures", "nodes", "lines")


class _Refusal(NamedTuple):
    places: Indices
    lines: Indices
    reason: Callable[[int], str]
    owners: Indices | None
    listed: bool


class Rows:
    """Columns of equal length. Each row of the table gives `width` neighbouring entries."""

    def __init__(
        self, lines: Lines, times: Floats, keys: list[str], key_index: Indices | None
    ) -> None:
        self.lines, self.times, self.keys, self.key_index = lines, times, keys, key_index
        self.values: Floats | None = None
        self.departures: Mask | None = None
        self.nodes: Indices | None = None
        self.width = 1
        self._bad: Mask | None = None
        self._refused: list[_Refusal] = []

    def key_places(self) -> Indices:
        return np.zeros(len(self.times), np.int32) if self.key_index is None else self.key_index

    def refuse(
        self, bad: Mask, reason: Callable[[int], str], keyed: bool = True, listed: bool = True
    ) -> None:
        """Strike out entries, each for its first reason only. `reason` is given an entry's place.

        Unless `listed`, a key's entries are reported together.
        """
        if not bad.any():
            return
        places = np.flatnonzero(bad if self._bad is None else bad & ~self._bad)
        self._bad = bad if self._bad is None else bad | self._bad
        owners = self.key_places()[places] if keyed else None
        self._refused.append(_Refusal(places, as_array(self.lines)[places], reason, owners, listed))

    def widen(self, width: int, names: Sequence[str] | None = None) -> None:
        """Make `width` entries of each row. With `names`, each is a series of its own."""
        count, self.width = len(self.times), width
        if names is not None:
            self.key_index = (self.key_places()[:, None] * width + np.arange(width)).ravel()
            prefixes = ["" if key == DEFAULT_KEY else f"{key}/" for key in self.keys]
            self.keys = [prefix + name for prefix in prefixes for name in names]
            self._refused = [entry._replace(owners=None) for entry in self._refused]
        self.lines = as_array(self.lines)
        for name in ("times", "key_index", "nodes", "lines", "_bad"):
            column = getattr(self, name)
            if column is not None and len(column) == count:
                setattr(self, name, np.repeat(column, width))

    def finish(self, faults: Faults) -> tuple[Batch, int]:
        """Give the good entries, and the number of the table's rows that they come from."""
        values = np.ones(len(self.times)) if self.values is None else self.values
        batch = Batch(
            self.times, values, self.keys, self.key_index, self.departures, self.nodes, self.lines
        )
        if self._bad is None:
            return batch, len(self.times) // self.width
        for places, lines, reason, owners, listed in self._refused:
            groups = [np.arange(len(places))]
            if owners is not None:
                order = np.argsort(owners, kind="stable")
                groups = np.split(order, np.flatnonzero(np.diff(owners[order])) + 1)
            for group in filter(len, groups):
                key = None if owners is None else self.keys[owners[group[0]]]
                faults.add_many(lines[group], _among(reason, places[group]), key, listed)
        good = ~self._bad
        return select(batch, good), int(good.reshape(-1, self.width).any(axis=1).sum())


def select(batch: Batch, rows: Mask | Indices | slice) -> Batch:
    """Give some of a batch's rows."""
    columns: dict[str, Any] = {}
    for name in _PER_ROW:
        column = getattr(batch, name)
        if isinstance(column, range) and not isinstance(rows, slice):
            column = as_array(column)
        columns[name] = None if column is None else column[rows]
    return replace(batch, **columns)


def join(batches: Sequence[Batch]) -> Batch:
    """Put batches end to end, keeping only their rows."""
    batches = [batch for batch in batches if len(batch.times)]
    if len(batches) < 2:
        return batches[0] if batches else no_rows()
    places: dict[str, int] = {}
    parts: dict[str, list[Any]] = {name: [] for name in _PER_ROW}
    for batch in batches:
        own = np.array([places.setdefault(key, len(places)) for key in batch.keys], np.int32)
        zeros = np.zeros(len(batch.times), np.int32)
        index = own[zeros if batch.key_index is None else batch.key_index]
        lines = zeros if batch.lines is None else as_array(batch.lines)
        nodes = zeros if batch.nodes is None else batch.nodes
        departures = zeros > 0 if batch.departures is None else batch.departures
        columns = (batch.times, batch.values, index, departures, nodes, lines)
        for name, column in zip(_PER_ROW, columns, strict=True):
            parts[name].append(column)
    for name in ("departures", "nodes"):
        if all(getattr(batch, name) is None for batch in batches):
            del parts[name]
    if len(places) == 1:
        del parts["key_index"]
    joined: dict[str, Any] = {name: np.concatenate(part) for name, part in parts.items()}
    return Batch(keys=list(places), origin=batches[0].origin, **joined)


def no_rows(**fields: Any) -> Batch:
    return Batch(np.empty(0), np.empty(0), lines=np.empty(0, np.int64), **fields)


def _among(reason: Callable[[int], str], places: Indices) -> Callable[[int], str]:
    return lambda place: reason(int(places[place]))
