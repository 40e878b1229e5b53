"""Cumulative counter readings, turned into the changes that `ServiceMonitor` takes.

A fall to below half of a counter's highest reading is a restart from zero. A smaller fall is a
dip, such as a reading from a replica that lags: nothing is counted until the counter is past its
old mark, or has stayed below it for long enough to show that it was set back. Neither makes a
spike.
"""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import state
from ..arguments import Floats, column, time_column
from ..compiled import kernel
from ..service.events import MAX_NODES, node_column

_KIND = "counters"
_VERSION = 1

# A restarted counter is near zero and a lagging replica near the mark; halfway parts them.
RESET_SHARE = 0.5
# Readings in a row below the mark after which a dip is taken to be permanent.
DIP_READINGS = 3
# A count this many times the latest one is not believed straight after a fall.
SPIKE_FACTOR = 10.0

# What is kept of each counter: its highest reading (NaN before the first), its latest count, the
# length of the present dip, and the mark from before a restart at the previous reading.
_MARK, _LATEST, _DIP, _OLD_MARK = range(4)


class Counters:
    """The arrival and departure counters of one key, at each of its nodes.

    The counters need not be read at the same instants. How the readings are split into calls
    makes no difference.
    """

    def __init__(self) -> None:
        self._counters = np.zeros((2 * MAX_NODES, 4))
        self._counters[:, _MARK] = np.nan

    def changes(
        self,
        times: ArrayLike,
        values: ArrayLike,
        departures: ArrayLike,
        nodes: ArrayLike | None = None,
    ) -> tuple[Floats, Floats, NDArray[np.integer[Any]]]:
        """Give ``(changes, times, nodes)`` for `update_many`, one row for each reading.

        A counter's first reading is a change of 0. Bad input raises ValueError and changes nothing.
        """
        instants, readings = time_column(times), column("values", values)
        leaving = np.asarray(departures, dtype=np.bool_)
        if not instants.shape == readings.shape == leaving.shape:
            raise ValueError("times, values and departures must have the same length")
        places = node_column(nodes, len(readings), MAX_NODES)
        if not np.all(np.isfinite(readings) & (readings >= 0)):
            raise ValueError("a counter reading must be a finite number, zero or more")
        counts = _count(readings, 2 * places + leaving, self._counters)
        return np.where(leaving, -counts, counts), instants, places

    def to_bytes(self) -> bytes:
        """Save what is needed to carry on."""
        return state.pack(_KIND, _VERSION, {"counters": self._counters})

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """Carry on from `to_bytes`."""
        counters = cls()
        with state.unpack(data, _KIND, _VERSION) as (_, tree):
            counters._counters[: len(tree["counters"])] = tree["counters"]
        return counters


@kernel
def _count(readings: Floats, streams: NDArray[np.int64], counters: Floats) -> Floats:
    counts = np.zeros(len(readings))
    for row, reading in enumerate(readings):
        counter = counters[streams[row]]
        mark, old_mark = counter[_MARK], counter[_OLD_MARK]
        believable = SPIKE_FACTOR * max(counter[_LATEST], 1.0)
        counter[_OLD_MARK] = 0.0
        if believable < old_mark <= reading:  # The "restart" was one bad reading.
            counts[row] = max(reading - old_mark - mark, 0.0)
        elif reading >= mark:
            counts[row] = reading - mark
        elif reading < RESET_SHARE * mark:
            counts[row] = reading if reading <= believable else 0.0
            counter[_OLD_MARK] = mark
        elif reading < mark and counter[_DIP] + 1 < DIP_READINGS:
            counter[_DIP] += 1
            continue
        counter[_MARK], counter[_DIP] = reading, 0.0
        if reading > mark:
            counter[_LATEST] = counts[row]
    return counts
