"""The sinks and views of a run, written to in bunches."""

import time
from collections.abc import Iterable

import numpy as np

from ..arguments import Floats
from .batch import Batch
from .protocols import Record, Sink, View

# Records are written once there are this many, or the first has waited this many seconds.
_BUNCH, _LONGEST_WAIT = 256, 0.25
# Levels are shown to views once there are this many.
_OBSERVED_ROWS = 65_536


class Outputs:
    """Views get every record and the levels behind them. Sinks get the records meant for all."""

    def __init__(self) -> None:
        self.sinks: list[Sink] = []
        self.views: list[View] = []
        self._records: list[tuple[Record, bool]] = []
        self._since = 0.0
        self._levels: list[tuple[str, Floats, Floats]] = []
        self._rows = 0

    def add(self, records: Iterable[Record], views_only: bool = False) -> None:
        for record in records:
            if not self._records:
                self._since = time.monotonic()
            self._records.append((record, views_only))
            if len(self._records) >= _BUNCH or time.monotonic() - self._since > _LONGEST_WAIT:
                self.flush()

    def observe(self, key: str, times: Floats, levels: Floats) -> None:
        self._levels.append((key, times, levels))
        self._rows += len(times)
        if self._rows >= _OBSERVED_ROWS:
            self._show_levels()

    def forget(self, key: str) -> None:
        if self.views:
            self.flush()
        for view in self.views:
            view.forget(key)

    def flush(self) -> None:
        """Deliver all that has been added."""
        self._show_levels()
        waiting, self._records = self._records, []
        if for_all := [record for record, views_only in waiting if not views_only]:
            for sink in self.sinks:
                sink.write(for_all)
        if waiting:
            for view in self.views:
                view.write([record for record, _ in waiting])

    def _show_levels(self) -> None:
        if not self._levels:
            return
        keys, times, levels = zip(*self._levels, strict=True)
        self._levels, self._rows = [], 0
        numbers = {key: number for number, key in enumerate(dict.fromkeys(keys))}
        index = None
        if len(numbers) > 1:
            index = np.repeat([numbers[key] for key in keys], [len(each) for each in times])
        batch = Batch(np.concatenate(times), np.concatenate(levels), list(numbers), index)
        for view in self.views:
            view.observe(batch)
