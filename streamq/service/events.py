"""Checks on incoming events, and their numbering as streams.

Stream ``2·node`` is that node's arrivals from outside, and ``2·node + 1`` its departures.
"""

from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..arguments import Floats, column, time_column

Integers: TypeAlias = NDArray[np.int64]
Complexes: TypeAlias = NDArray[np.complex128]

# State grows with the square of the number of nodes: about 100 MB at this many.
MAX_NODES = 16
# Far beyond any real count or time, and small enough that sums of fourth powers stay finite.
MAX_MAGNITUDE = 1e30


def node_number(node: int, count: int) -> int:
    """Return the number of one of `count` nodes, or raise ValueError."""
    if node not in range(count):
        known = "the only node is 0" if count == 1 else f"nodes are numbered 0 to {count - 1}"
        raise ValueError(f"unknown node {node!r}: {known}")
    return int(node)


def node_column(nodes: ArrayLike | None, rows: int, count: int) -> Integers:
    """Give each row's node, from a column, from one number for all rows, or 0 from None."""
    array = np.asarray(0 if nodes is None else nodes)
    if array.ndim and array.shape != (rows,):
        raise ValueError(f"nodes must have one entry a row, not the shape {array.shape}")
    whole = array.dtype.kind in "iu"
    if array.size and not (whole and array.min() >= 0 and array.max() < count):
        for node in dict.fromkeys(array.ravel().tolist()):
            node_number(node, count)
    return np.ascontiguousarray(array, np.int64) if array.ndim else np.full(rows, int(array))


def check_event(change: float, t: float, latest: float) -> None:
    """Raise ValueError unless this event can follow one at time `latest`."""
    for name, value in (("change", change), ("time", t)):
        if not abs(value) <= MAX_MAGNITUDE:
            raise ValueError(f"a {name} must be finite and within ±{MAX_MAGNITUDE:g}, not {value}")
    if t < latest:
        raise ValueError(f"time must not go backwards, but {t} comes after {latest}")


def event_columns(changes: ArrayLike, times: ArrayLike, latest: float) -> tuple[Floats, Floats]:
    """Convert changes and times to arrays, or raise ValueError for the first bad row."""
    amounts, instants = column("changes", changes), time_column(times)
    if len(amounts) != len(instants):
        raise ValueError(f"there are {len(amounts)} changes but {len(instants)} times")
    if len(amounts):
        check_event(amounts.min(), instants[0], latest)
        check_event(amounts.max(), instants[-1], -np.inf)
        ordered = instants[1:] >= instants[:-1]
        if not ordered.all():
            row = int(ordered.argmin())
            check_event(0.0, instants[row + 1], instants[row])
    return amounts, instants
