"""The table of all queues, and the sentence above it."""

from collections import Counter
from collections.abc import Sequence

from streamq.estimate import Status
from streamq.pipeline import wording
from streamq.pipeline.protocols import Record

from .board import Latest
from .drawing import Json
from .standing import GRAVEST_FIRST, Standing, riskiest_first
from .tiles import Tile, admission_tiles, buffer_tiles, node_tiles

PAGE = 10
NAME_WIDTH = 200
_COLUMNS = 4


class Table:
    """The queues at one moment, riskiest first. Rows are worded only when they are asked for."""

    def __init__(self, queues: list[Latest]) -> None:
        self.ranked = riskiest_first(queues)
        self._counts = Counter(standing for _, standing in self.ranked)
        self._names = [wording.printable(queue.name).lower() for queue, _ in self.ranked]
        self.pulse = "Live", "good"
        if queues and all(queue.record.get("final") for queue in queues):
            self.pulse = "Finished", "idle"
        elif queues and all(queue.status == Status.STALE for queue in queues):
            self.pulse = "Source silent", "warn"

    def overview(self) -> Json:
        present = [standing for standing in GRAVEST_FIRST if standing in self._counts]
        first = self.ranked[0][0] if self.ranked else None
        return {
            "total": len(self.ranked),
            "summary": self._summary(present),
            "riskiest": first and first.name,
            "columns": [tile.label for tile in _cells(first.record)] if first else [],
            "standings": [[each.label, each.tone, self._counts[each]] for each in present],
            "pageSize": PAGE,
        }

    def page(self, search: str, label: str, start: int) -> Json:
        """Give the rows from `start` on, of those whose names hold `search`."""
        search = search.lower()
        found = [
            pair
            for pair, name in zip(self.ranked, self._names, strict=True)
            if search in name and label in ("", pair[1].label)
        ]
        start = max(min(start, (len(found) - 1) // PAGE * PAGE), 0)
        return {"matches": len(found), "start": start, "rows": rows(found[start : start + PAGE])}

    def _summary(self, present: Sequence[Standing]) -> str:
        total = len(self.ranked)
        if len(present) < 2:
            whole = "Both queues" if total == 2 else f"All {total:,} queues"
            return f"{whole} are {present[0].phrase}." if present else ""
        first, *others = ((self._counts[each], each.phrase) for each in present[:3])
        parts = [f"{first[0]:,} of {total:,} queues {_verb(first[0])} {first[1]}"]
        parts += [f"{count:,} {_verb(count)} {phrase}" for count, phrase in others]
        return f"{', '.join(parts[:-1])} and {parts[-1]}."


def rows(ranked: Sequence[tuple[Latest, Standing]]) -> list[Json]:
    return [
        {
            "key": queue.name,
            "name": shown_name(queue.name),
            "standing": [standing.label, standing.tone],
            "cells": [[tile.hedge, tile.figure] for tile in _cells(queue.record)],
        }
        for queue, standing in ranked
    ]


def shown_name(name: str) -> str:
    return wording.printable(name, NAME_WIDTH) if name.strip() else f"“{wording.printable(name)}”"


def _cells(record: Record) -> list[Tile]:
    if "fraction" in record:
        return admission_tiles(record)
    if "nodes" not in record:
        return buffer_tiles(record)[:_COLUMNS]
    if not record["nodes"]:
        return []
    slowest = max(record["nodes"], key=lambda node: (node.get("p99") or {}).get("value") or 0.0)
    return node_tiles(slowest, last=True)


def _verb(count: int) -> str:
    return "is" if count == 1 else "are"
