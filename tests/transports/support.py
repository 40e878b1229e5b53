"""Read a source directly, as the runner would."""

import time
from collections import defaultdict
from importlib.metadata import entry_points

from streamq.pipeline.protocols import ReadOptions
from tests.servers import PATIENCE


class Tap:
    """An open source, and everything that it has given so far."""

    def __init__(self, url, position=None, **options):
        open_source = entry_points(group="streamq.sources")[url.partition(":")[0]].load()
        self.source = open_source(url, ReadOptions(**options))
        self._batches = self.source.batches(position)
        self.position = position
        self.rows, self.rejections, self.batches = [], [], []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._batches.close()

    def step(self):
        """Take one batch. Give it, or None at the end."""
        batch = next(self._batches, None)
        if batch is not None:
            places = [0] * len(batch.times) if batch.key_index is None else batch.key_index
            keys = [batch.keys[place] for place in places]
            self.rows += zip(keys, batch.times.tolist(), batch.values.tolist(), strict=True)
            self.rejections += batch.rejections
            self.position = self.position if batch.position is None else batch.position
            self.batches.append(batch)
        return batch

    def until(self, condition):
        deadline = time.monotonic() + PATIENCE
        while not condition():
            assert self.step() is not None, "the source ended"
            assert time.monotonic() < deadline, (len(self.rows), self.rows[-3:], self.rejections)
        return self

    def take(self, rows=0, skipped=0):
        """Read until there are at least this many rows and refusals in all."""
        return self.until(lambda: len(self.rows) >= rows and self.skipped >= skipped)

    def to_end(self):
        deadline = time.monotonic() + PATIENCE
        while self.step() is not None:
            assert time.monotonic() < deadline, "the source did not end"
        return self

    @property
    def skipped(self):
        return sum(rejection.count for rejection in self.rejections)

    @property
    def reasons(self):
        return " | ".join(f"{each.where}: {each.reason}" for each in self.rejections)

    @property
    def values(self):
        return [value for _, _, value in self.rows]

    @property
    def times(self):
        return [time for _, time, _ in self.rows]

    def by_key(self):
        values = defaultdict(list)
        for key, _, value in self.rows:
            values[key].append(value)
        return dict(values)

    def latest(self, field):
        """Give a field of the last batch that has it."""
        return [getattr(b, field) for b in self.batches if getattr(b, field) is not None][-1]
