"""The peak and mean of each queue's backlog in equal bins of time, in bounded memory.

When a queue's bins run out, neighbours merge, so no peak is ever lost. With a horizon, bins that
already span it slide instead. All queues share one array, so a batch is one call whatever its keys.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamq.arguments import Floats
from streamq.compiled import kernel

# A few queues get about a bin a pixel. A fleet gets fewer, to share this many (25 MB) if it can.
MOST_BINS, FEWEST_BINS, _ALL_BINS = 2048, 256, 2**20
_NARROWEST = 1e-12
_PEAK, _SUM, _COUNT = range(3)


class Backlog(NamedTuple):
    """The bins that hold samples: the time of each one's middle, its peak and its mean."""

    times: Floats
    peaks: Floats
    means: Floats


@kernel
def _merge_pairs(bins: Floats) -> None:
    half = len(bins) // 2
    for i in range(half):
        bins[i, _PEAK] = max(bins[2 * i, _PEAK], bins[2 * i + 1, _PEAK])
        bins[i, _SUM] = bins[2 * i, _SUM] + bins[2 * i + 1, _SUM]
        bins[i, _COUNT] = bins[2 * i, _COUNT] + bins[2 * i + 1, _COUNT]
    bins[half:] = 0.0


@kernel
def _make_room(bins: Floats, clock: Floats, t: float, horizon: float) -> None:
    size = len(bins)
    while (t - clock[0]) / clock[1] >= size:
        if clock[1] * size < horizon:
            _merge_pairs(bins)
            clock[1] *= 2
        elif (t - clock[0]) / clock[1] >= 2 * size:
            bins[:] = 0.0
            clock[0] = t
        else:
            shift = size // 8
            for i in range(size):
                for j in range(3):
                    bins[i, j] = bins[i + shift, j] if i + shift < size else 0.0
            clock[0] += shift * clock[1]


@kernel
def _fold(
    cells: Floats,
    clocks: Floats,
    slots: NDArray[np.int64],
    times: Floats,
    levels: Floats,
    horizon: float,
) -> None:
    """Add samples. A clock is a first time, a width (0 until time has moved) and a last time."""
    for i in range(len(times)):
        slot, t = slots[i if len(slots) > 1 else 0], times[i]
        if np.isnan(clocks[slot, 0]):
            clocks[slot, 0] = t
        place = 0.0
        if t > clocks[slot, 0]:
            if clocks[slot, 1] == 0:
                clocks[slot, 1] = max(min(t - clocks[slot, 0], horizon) / 16, _NARROWEST)
            if (t - clocks[slot, 0]) / clocks[slot, 1] >= cells.shape[1]:
                _make_room(cells[slot], clocks[slot], t, horizon)
            place = (t - clocks[slot, 0]) / clocks[slot, 1]
        at = int(place) if place > 0 else 0
        cells[slot, at, _PEAK] = max(cells[slot, at, _PEAK], levels[i])
        cells[slot, at, _SUM] += levels[i]
        cells[slot, at, _COUNT] += 1
        clocks[slot, 2] = t


class Envelopes:
    """Every queue's bins, over all time or over at least the last `horizon` seconds or so."""

    def __init__(self, horizon: float = math.inf) -> None:
        self._horizon = float(horizon)
        self._slots: dict[str, int] = {}
        self._free: list[int] = []
        self._cells = np.zeros((0, MOST_BINS, 3))
        self._clocks = np.zeros((0, 3))

    def add(
        self,
        keys: Sequence[str],
        key_index: NDArray[np.integer[Any]] | None,
        times: Floats,
        levels: Floats,
    ) -> None:
        """Add a batch's columns, which are in time order within each key."""
        if not len(times):
            return
        if key_index is None:
            slots = np.array([self._slot(keys[0])])
        else:
            # A batch may list keys that have no row in it, evicted ones among them.
            present = np.flatnonzero(np.bincount(key_index))
            table = np.zeros(present[-1] + 1, np.int64)
            table[present] = [self._slot(keys[i]) for i in present.tolist()]
            slots = table[key_index]
        _fold(
            self._cells, self._clocks, slots, _read_only(times), _read_only(levels), self._horizon
        )

    def forget(self, key: str) -> None:
        if key in self._slots:
            self._free.append(self._slots.pop(key))

    def backlog(self, key: str) -> Backlog | None:
        """Give a copy of a queue's bins, or None if it has had no sample."""
        if key not in self._slots:
            return None
        first, width, last = self._clocks[self._slots[key]]
        bins = self._cells[self._slots[key]]
        used = np.flatnonzero(bins[:, _COUNT])
        peaks, sums, counts = bins[used].T
        return Backlog(np.minimum(first + (used + 0.5) * width, last), peaks, sums / counts)

    def _slot(self, key: str) -> int:
        slot = self._slots.get(key)
        if slot is None:
            if not self._free:
                self._grow()
            slot = self._slots[key] = self._free.pop()
            self._cells[slot] = 0.0
            self._clocks[slot] = math.nan, 0.0, math.nan
        return slot

    def _grow(self) -> None:
        count, size, _ = self._cells.shape
        wanted = count + count // 2 + 1
        if wanted * size > _ALL_BINS and size > FEWEST_BINS:
            for bins in self._cells:
                _merge_pairs(bins)
            self._clocks[:, 1] *= 2
            size //= 2
        cells, clocks = np.zeros((wanted, size, 3)), np.zeros((wanted, 3))
        cells[:count], clocks[:count] = self._cells[:, :size], self._clocks
        self._cells, self._clocks = cells, clocks
        self._free = list(range(wanted - 1, count - 1, -1))


def _read_only(column: Floats) -> Floats:
    """Give every column the same type for numba, which would else compile each mixture."""
    view = np.ascontiguousarray(column, np.float64).view()
    view.flags.writeable = False
    return view
