"""Rows in any order in, the same rows in time order out, in bounded memory.

Whether a file is sorted is known only at its end, so its rows wait here as sorted runs: in memory
up to 32 MiB and then in a temporary file, at 16 bytes a row or so. That costs a tenth of what
parsing them twice would. Runs that follow one another are handed back as they are.
"""

import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamq.arguments import Floats
from streamq.errors import StreamqError
from streamq.pipeline.batch import Batch

from ..formats.rows import select
from ..formats.table import as_array

Columns = dict[str, NDArray[Any]]

_IN_MEMORY = 32 << 20
# Runs are merged in blocks of this many rows, and this many blocks at a time.
BLOCK, BLOCKS = 1024, 256
MAX_KEYS = 1_000_000
_TYPES = {"times": "f8", "values": "f8", "key_index": "i4", "departures": "?", "nodes": "i1"}
_TYPES |= {"lines": "i8"}


@dataclass(frozen=True, slots=True)
class _Run:
    """Sorted rows. `starts` holds each block's first time, and `places` each column's offset."""

    count: int
    starts: Floats
    last: float
    places: dict[str, int]
    key: int
    lines: range | None
    origin: str


class Spool:
    """Rows of equal time keep their order, which is reversed if the newest came first."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY, prefix="streamq-")  # noqa: SIM115
        self._runs: list[_Run] = []
        self._keys: dict[str, int] = {}
        self._falling = True
        self._latest = np.inf
        self.rows = 0
        self.shuffled = False

    def close(self) -> None:
        self._file.close()

    def add(self, batch: Batch) -> None:
        times = batch.times
        if not len(times):
            return
        rising = bool((times[1:] >= times[:-1]).all())
        falling = times[0] == times[-1] if rising else bool((times[1:] <= times[:-1]).all())
        self._falling = self._falling and falling and times[0] <= self._latest
        self.shuffled |= not rising or (bool(self._runs) and times[0] < self._latest)
        self._latest = times[-1]
        if not rising:
            batch = select(
                batch, slice(None, None, -1) if falling else np.argsort(times, kind="stable")
            )
        self._store(batch)

    def batches(self, skip: int = 0) -> Iterator[Batch]:
        """Yield the rows in time order, but for the first `skip`."""
        runs, keys = (
            self._runs[::-1] if self._falling and self.shuffled else self._runs,
            list(self._keys),
        )
        for batch in self._in_order(runs, keys):
            if skip < len(batch.times):
                yield select(batch, slice(skip, None)) if skip else batch
            skip = max(0, skip - len(batch.times))

    def _store(self, batch: Batch) -> None:
        ids = np.array([self._keys.setdefault(key, len(self._keys)) for key in batch.keys], "i4")
        if len(self._keys) > MAX_KEYS:
            raise StreamqError(f"there are over {MAX_KEYS:,} keys; is --key the right column?")
        columns = {name: getattr(batch, name) for name in _TYPES}
        if batch.key_index is not None:
            columns["key_index"] = ids[batch.key_index]
        lines = columns.pop("lines") if isinstance(batch.lines, range) else None
        places = {}
        try:
            for name, column in columns.items():
                if column is not None:
                    places[name] = self._file.tell()
                    self._file.write(np.ascontiguousarray(column, _TYPES[name]).data)
            self._file.flush()
        except OSError as error:
            raise StreamqError(
                f"cannot keep the rows in {tempfile.gettempdir()} to sort them ({error.strerror}); "
                "free some room, or set TMPDIR to another folder"
            ) from None
        count, starts, last = len(batch.times), batch.times[::BLOCK].copy(), float(batch.times[-1])
        self._runs.append(_Run(count, starts, last, places, int(ids[0]), lines, batch.origin))
        self.rows += count

    def _load(self, run: _Run, start: int, end: int) -> Columns:
        columns: Columns = {}
        for name, place in run.places.items():
            columns[name] = column = np.empty(min(end, run.count) - start, _TYPES[name])
            self._file.seek(place + start * column.itemsize)
            self._file.readinto(column.data)
        return columns

    def _in_order(self, runs: list[_Run], keys: list[str]) -> Iterator[Batch]:
        if any(later.starts[0] < run.last for run, later in pairwise(runs)):
            origins = {run.origin for run in runs}
            for columns in self._merge(runs):
                yield _batch(
                    columns, keys, 0, None, runs[0].origin if len(origins) == 1 else "line "
                )
            return
        for run in runs:
            yield _batch(self._load(run, 0, run.count), keys, run.key, run.lines, run.origin)

    def _merge(self, runs: list[_Run]) -> Iterator[Columns]:
        """Load blocks in order of their first row, and give out all that precedes the next one's.

        What is held back is at most one block of each run.
        """
        sizes = [len(run.starts) for run in runs]
        owners = np.repeat(np.arange(len(runs)), sizes)
        firsts = np.concatenate([np.arange(size) for size in sizes]) * BLOCK
        starts = np.concatenate([run.starts for run in runs])
        order = np.argsort(starts, kind="stable")
        names = {"key_index", "lines"}.union(*(run.places for run in runs))
        held: list[Columns] = []
        for at in range(0, len(order), BLOCKS):
            group = order[at : at + BLOCKS]
            for owner in np.unique(owners[group]):
                rows = firsts[group[owners[group] == owner]]
                held.append(self._piece(runs[owner], owner, rows.min(), rows.max() + BLOCK, names))
            columns = {name: np.concatenate([piece[name] for piece in held]) for name in held[0]}
            ranks = np.lexsort((columns["run"], columns["times"]))
            columns = {name: column[ranks] for name, column in columns.items()}
            ready = len(ranks)
            if at + BLOCKS < len(order):
                time, owner = starts[order[at + BLOCKS]], owners[order[at + BLOCKS]]
                times = columns["times"]
                ready = int(
                    np.count_nonzero((times < time) | (times == time) & (columns["run"] <= owner))
                )
            held = [{name: column[ready:] for name, column in columns.items()}]
            if ready:
                yield {name: columns[name][:ready] for name in names}

    def _piece(self, run: _Run, owner: int, start: int, end: int, names: set[str]) -> Columns:
        columns = self._load(run, start, end)
        count = len(columns["times"])
        if run.lines is not None:
            columns["lines"] = as_array(run.lines[start:end])
        for name in names - columns.keys():
            columns[name] = np.full(count, run.key if name == "key_index" else 0, _TYPES[name])
        return columns | {"run": np.full(count, owner, "i4")}


def _batch(columns: Columns, keys: list[str], key: int, lines: range | None, origin: str) -> Batch:
    fields: dict[str, Any] = {"lines": lines, "keys": [keys[key]]} | columns
    if "key_index" in columns:
        present = np.bincount(columns["key_index"]) > 0
        fields["keys"] = [keys[place] for place in np.flatnonzero(present)]
        renumbered = (np.cumsum(present) - 1)[columns["key_index"]]
        fields["key_index"] = renumbered if len(fields["keys"]) > 1 else None
    if "nodes" in columns:
        fields["nodes"] = columns["nodes"].astype(np.int64)
    return Batch(origin=origin, **fields)
