"""Log-bucketed histograms that keep each bucket's weight, sum and sum of squares.

A bucket's key comes from the bits of a float32, so there are 32 to an octave at any scale. The
three moments give the Laplace transform for any α to better than 1e-5, and locate an atom exactly.
Histograms are stored sparsely, as sorted keys with a row each, and are added up in one dense
scratch table. Every kernel leaves that table clear and holds the interpreter lock while it runs.
"""

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..arguments import Floats
from ..compiled import kernel

Keys: TypeAlias = NDArray[np.uint16]

# A row. PEAKS counts the cycles whose maximum fell in the bucket.
WEIGHT, SUM, SQUARES, PEAKS = range(4)

OCTAVE_BITS = 5
OCTAVE = 1 << OCTAVE_BITS
ZERO = 256 * OCTAVE
TABLE = 2 * ZERO
# Three histograms share one range of keys: time at each level, the work that arrived in steps
# that began well above empty, and the level one step after the buffer was empty.
LEVELS, INPUTS, RESTARTS = 0, TABLE, 2 * TABLE
# After them come spare rows, so many for each histogram, that stand in for its bucket at zero.
SPARE, TURNS = 3 * TABLE, 16
_ROWS = SPARE + 2 * OCTAVE
# Rows that a closed block keeps for each. With twenty blocks this bounds the state near 200 KB.
_ROOM = (144, 64, 48)
# Full resolution is kept above the magnitude that this share of the weight exceeds.
_DETAILED_SHARE = 0.1
# Magnitudes this many octaves below that share one bucket.
_DEPTH = 12


class Scratch(NamedTuple):
    """The dense table, and which of its octaves have been written to."""

    rows: Floats
    touched: NDArray[np.bool_]


def _aligned_rows() -> Floats:
    """Make a table in which no row straddles two cache lines."""
    room = np.zeros(4 * _ROWS + 4)
    start = -room.ctypes.data % 32 // 8
    return room[start : start + 4 * _ROWS].reshape(_ROWS, 4)


SCRATCH = Scratch(_aligned_rows(), np.zeros(_ROWS // OCTAVE, np.bool_))


@kernel
def key_of(value: float) -> int:
    """Give a value's bucket. Keys are in the order of their values."""
    bits = np.float32(value).view(np.int32)
    sign = bits >> 31
    magnitude = (bits & 0x7FFFFFFF) >> (23 - OCTAVE_BITS)
    return int(ZERO + ((magnitude ^ sign) - sign))


@kernel
def edge_of(key: int) -> float:
    """Give the end of a level bucket that is nearer to zero."""
    magnitude = np.int32(abs(key - ZERO) << (23 - OCTAVE_BITS)).view(np.float32)
    return float(magnitude if key >= ZERO else -magnitude)


@kernel
def moved(key: int, row: Floats, shift: float) -> tuple[int, float, float]:
    """Give a level bucket's key, sum and squares once `shift` is added to its values."""
    if shift == 0 or key >= INPUTS:
        return key, row[SUM], row[SQUARES]
    mean = row[SUM] / row[WEIGHT] if row[WEIGHT] > 0 else edge_of(key)
    total = row[SUM] + shift * row[WEIGHT]
    return key_of(mean + shift), total, row[SQUARES] + shift * (row[SUM] + total)


@kernel
def load(
    table: Floats, touched: NDArray[np.bool_], keys: Keys, rows: Floats, shift: float, stop: int
) -> None:
    """Add the buckets with keys below `stop` to the scratch table, with levels shifted."""
    for i in range(np.searchsorted(keys, stop)):
        key, total, squares = moved(int(keys[i]), rows[i], shift)
        table[key, WEIGHT] += rows[i, WEIGHT]
        table[key, SUM] += total
        table[key, SQUARES] += squares
        table[key, PEAKS] += rows[i, PEAKS]
        touched[key >> OCTAVE_BITS] = True


@kernel
def unload(table: Floats, touched: NDArray[np.bool_]) -> tuple[Keys, Floats]:
    """Move the scratch table's contents into a sparse histogram."""
    for turn in range(3 * TURNS if touched[SPARE >> OCTAVE_BITS :].any() else 0):
        zero = turn // TURNS * TABLE + ZERO
        touched[zero >> OCTAVE_BITS], touched[(SPARE + turn) >> OCTAVE_BITS] = True, False
        for column in range(4):
            table[zero, column] += table[SPARE + turn, column]
            table[SPARE + turn, column] = 0
    octaves = np.nonzero(touched)[0]
    keys = np.empty(len(octaves) * OCTAVE, np.uint16)
    count = np.uint64(0)
    for octave in octaves:
        touched[octave] = False
        first = octave * OCTAVE
        for key in range(np.uint64(first), np.uint64(first + OCTAVE)):
            keys[count] = key
            count += np.uint64(table[key, WEIGHT] + table[key, PEAKS] > 0)
    rows = np.empty((int(count), 4))
    for i in range(len(rows)):
        for column in range(4):
            rows[i, column] = table[keys[i], column]
            table[keys[i], column] = 0
    return keys[:count].copy(), rows


@kernel
def _pivot(keys: Keys, rows: Floats, zero: int) -> int:
    """Find the magnitude above which resolution matters most."""
    total = 0.0
    for i in range(len(keys)):
        total += rows[i, WEIGHT] * (keys[i] != zero)
    low, high, seen = 0, len(keys) - 1, 0.0
    while True:
        outer = high if keys[high] - zero >= zero - keys[low] else low
        seen += rows[outer, WEIGHT]
        if seen >= _DETAILED_SHARE * total or low == high:
            return abs(int(keys[outer]) - zero)
        low, high = (low, high - 1) if outer == high else (low + 1, high)


@kernel
def _widened(key: int, zero: int, pivot: int, severity: int) -> int:
    """Map a key to a bucket that is wider, the further it lies below the pivot."""
    if key == zero:
        return key
    top = pivot >> OCTAVE_BITS
    magnitude = max(abs(key - zero), (top - _DEPTH) << OCTAVE_BITS)
    bits = severity + min(max(top - (magnitude >> OCTAVE_BITS) + 1, 0) // 2, OCTAVE_BITS)
    magnitude = max(magnitude >> bits << bits, 1)
    return zero + magnitude if key > zero else zero - magnitude


@kernel
def coarsen(keys: Keys, rows: Floats) -> tuple[Keys, Floats]:
    """Widen the buckets of each histogram that has more of them than its room."""
    wide, start = keys.copy(), 0
    for histogram in range(3):
        stop = int(np.searchsorted(keys, (histogram + 1) * TABLE))
        if stop - start > _ROOM[histogram]:
            zero, fine, coarse = histogram * TABLE + ZERO, keys[start:stop], wide[start:stop]
            pivot = _pivot(fine, rows[start:stop], zero)
            for severity in range(2 * OCTAVE_BITS):
                for i in range(len(fine)):
                    coarse[i] = _widened(int(fine[i]), zero, pivot, severity)
                if _distinct(coarse) <= _ROOM[histogram]:
                    break
        start = stop
    count = _distinct(wide)
    new_keys, new_rows, place = np.empty(count, np.uint16), np.zeros((count, 4)), np.uint64(0)
    for i in range(len(wide)):
        place += np.uint64(i > 0 and wide[i] != wide[i - 1])
        new_keys[place] = wide[i]
        for column in range(4):
            new_rows[place, column] += rows[i, column]
    return new_keys, new_rows


@kernel
def _distinct(keys: Keys) -> int:
    count = min(len(keys), 1)
    for i in range(len(keys) - 1):
        count += keys[i] != keys[i + 1]
    return int(count)


@kernel
def align(
    table: Floats,
    touched: NDArray[np.bool_],
    keys: Keys,
    rows: Floats,
    ends: NDArray[np.int64],
    shifts: Floats,
    stops: NDArray[np.int64],
) -> tuple[Keys, Floats, Floats, Floats]:
    """Put histograms, laid end to end, on common buckets.

    Returns the common keys, their pooled rows, and each histogram's weights and peaks.
    """
    start = 0
    for block, end in enumerate(ends):
        load(table, touched, keys[start:end], rows[start:end], shifts[block], stops[block])
        start = end
    common, pooled = unload(table, touched)
    places = np.empty(3 * TABLE, np.uint16)
    for place, key in enumerate(common):
        places[key] = place
    weights, peaks = np.zeros((len(ends), len(common))), np.zeros((len(ends), len(common)))
    start = 0
    for block, end in enumerate(ends):
        for i in range(start, end):
            if keys[i] < stops[block]:
                place = places[moved(int(keys[i]), rows[i], shifts[block])[0]]
                weights[block, place] += rows[i, WEIGHT]
                peaks[block, place] += rows[i, PEAKS]
        start = end
    return common, pooled, weights, peaks
