"""A replay's admission decisions, summed up in a sentence."""

import textwrap
from collections.abc import Iterable

from ..pipeline.protocols import Record
from ..pipeline.wording import percent
from .layout import moment


class Decisions:
    """Counts the decisions of all keys, and keeps the one with the lowest share."""

    def __init__(self) -> None:
        self._count = self._shedding = 0
        self._lowest: Record | None = None

    def add(self, records: Iterable[Record]) -> None:
        for record in records:
            self._count += 1
            if record["fraction"] < 1:
                self._shedding += 1
                if self._lowest is None or record["fraction"] < self._lowest["fraction"]:
                    self._lowest = record

    def lines(self, width: int) -> list[str]:
        if not self._count:
            return []
        text = f"Work was shed in {self._shedding:,} of {self._count:,} decisions"
        if lowest := self._lowest:
            text += f", down to a share of {percent(lowest['fraction'])}"
            text += f" at {moment(lowest['time'])}"
        return textwrap.wrap(f"{text}. --every or --json lists them.", width)
