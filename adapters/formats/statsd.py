"""StatsD gauges, ``name:12|g``, with DogStatsD's tags and time stamp."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from .table import Faults, Indices, Table, Types, shown

IS_STATSD = r"^[^:|\s,;]+(?:[,;][^:|\s]+)?:[^:|\s]*\|(?:g|c|ms|h|s|d)\s*(?:\||$)"

_GAUGE = re.compile(r"([^:|]+):([-+]?)([0-9.][0-9.eE+-]*)\|g(\|.*)?")
# Gauges whose level is kept, so that a change such as ``+3`` can be applied to it.
_REMEMBERED = 20_000


Gauges = Mapping[str, Sequence[Any]]


def to_table(columns: Gauges, lines: Indices) -> Table:
    return Table(pl.DataFrame(dict(columns)), lines, loose=True)


class StatsdReader:
    """A signed value changes the gauge, as in StatsD. Tags become part of the key."""

    def __init__(self) -> None:
        self._levels: dict[str, float] = {}

    def describe(self) -> str:
        return "StatsD gauges"

    def to_tree(self) -> dict[str, float]:
        return dict(self._levels)

    def restore(self, tree: dict[str, float]) -> None:
        self._levels = dict(tree)

    def read(
        self, chunk: bytes, first: int, types: Types, faults: Faults
    ) -> tuple[list[Table], int]:
        return [to_table(*group) for group in self.gauges(chunk, first, faults)], chunk.count(b"\n")

    def gauges(self, chunk: bytes, first: int, faults: Faults) -> Iterator[tuple[Gauges, Indices]]:
        """Yield columns and their lines: of the gauges that have no time, and of those that do."""
        rows = []
        for number, line in enumerate(chunk.decode().split("\n"), first):
            try:
                if line := line.strip():
                    rows.append((number, *self._row(line)))
            except ValueError as error:
                faults.add(number, str(error))
        for timed in (False, True):
            if group := [row for row in rows if (row[1] is not None) == timed]:
                numbers, times, levels, keys = zip(*group, strict=True)
                columns = {"time": times} if timed else {}
                yield columns | {"level": levels, "key": keys}, np.array(numbers)

    def _row(self, line: str) -> tuple[float | None, float, str]:
        gauge = _GAUGE.fullmatch(line)
        try:
            if gauge is None:
                raise ValueError
            level = float(gauge[2] + gauge[3])
        except ValueError:
            raise ValueError(f"{shown(line)} is not a StatsD gauge such as orders:12|g") from None
        key, time = gauge[1], None
        for extra in gauge[4].split("|") if gauge[4] else ():
            if extra.startswith("#") and extra[1:]:
                key += "{" + ",".join(sorted(extra[1:].split(","))) + "}"
            elif re.fullmatch(r"T[0-9]{1,19}(\.[0-9]+)?", extra):
                time = float(extra[1:])
        if gauge[2]:
            if key not in self._levels:
                raise ValueError(f"it changes the gauge {shown(key)}, which has not been set")
            level += self._levels[key]
        if math.isfinite(level) and (key in self._levels or len(self._levels) < _REMEMBERED):
            self._levels[key[:2000]] = level
        return time, level, key
