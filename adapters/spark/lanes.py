"""One key's Kafka messages, back in order after a shuffle.

Within a partition that is the order of the offsets. A key that is spread over partitions is merged
by time, as in one process. A micro-batch may end at a different time in each partition, so such a
key's newest rows wait for the next.
"""

from typing import Any

import numpy as np

from ..kafka.merge import ROW, Lane, release
from .rows import Columns, pick

_KEPT = ("time", "value", "departure", "node", "offset")
# A partition that brought this many of the key's rows in a micro-batch may be behind the others.
_BUSY_ROWS = 3


class Lanes:
    """The partitions that a key has come in, with the rows that wait in each."""

    def __init__(self) -> None:
        self._lanes: dict[int, Lane] = {}

    def merge(self, rows: Columns) -> Columns:
        """Take a micro-batch's rows in any order, and give those whose turn has come."""
        rows = pick(rows, np.lexsort((rows["turn"], rows["part"])))
        parts = np.unique(rows["part"]).tolist()
        for part in parts:
            self._lanes.setdefault(part, Lane(0))
        if len(self._lanes) < 2:
            return rows
        for part, lane in self._lanes.items():
            new = pick(rows, rows["part"] == part)
            lane.settled = int(lane.rows["offset"][-1]) + 1 if len(lane.rows) else 0
            lane.end = lane.read + (len(new["time"]) >= _BUSY_ROWS)
            lane.add(_structured({**new, "offset": new["place"]}, part))
        return self._release(everything=False)

    def flush(self) -> Columns:
        """Give all the rows that wait."""
        return self._release(everything=True)

    def to_tree(self) -> list[Any]:
        return [
            [part, [lane.rows[name] for name in _KEPT] if len(lane.rows) else None]
            for part, lane in self._lanes.items()
        ]

    def restore(self, tree: list[Any]) -> None:
        for part, columns in tree:
            lane = self._lanes[part] = Lane(0)
            if columns:
                lane.add(_structured(dict(zip(_KEPT, columns, strict=True)), part))

    def _release(self, everything: bool) -> Columns:
        lanes = [lane for _, lane in sorted(self._lanes.items())]
        rows = release(lanes, everything) if lanes else np.empty(0, ROW)
        return {name: rows[name] for name in _KEPT} | {"part": rows["key"], "place": rows["offset"]}


def _structured(columns: Columns, part: int) -> Any:
    rows = np.zeros(len(columns["time"]), ROW)
    for name in _KEPT:
        rows[name] = columns[name]
    # All have the same key, which leaves its field free for the partition.
    rows["key"] = part
    return rows
