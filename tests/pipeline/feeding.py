"""Sources, sinks and comparisons for the pipeline's tests."""

import time
from functools import cache

import numpy as np
import pytest

from streamq.pipeline import Batch, Runner
from streamq.simulate import MG1


@cache
def backlog(rows=3000, load=0.7, seed=1):
    """Give the times and levels of a queue that is sampled once a second."""
    levels, times = MG1(load=load).sample(rows + 5, 1.0, seed)
    return times[:rows], levels[:rows]


class Table:
    """Rows in memory, in batches of a given size. Its position is a row number."""

    def __init__(self, times, values, keys=None, size=1000, **columns):
        self.times, self.values = np.asarray(times, float), np.asarray(values, float)
        self.size, self.columns, self.names = size, columns, ("default",)
        if keys is not None:
            names, self.columns["key_index"] = np.unique(keys, return_inverse=True)
            self.names = names.tolist()

    def batches(self, position):
        for start in range(position or 0, len(self.times), self.size):
            stop = min(start + self.size, len(self.times))
            columns = {name: column[start:stop] for name, column in self.columns.items()}
            rows = self.times[start:stop], self.values[start:stop], self.names
            yield Batch(*rows, lines=range(start + 1, stop + 1), position=stop, **columns)


class Script:
    """A source that yields its steps: batches, or conditions to stay silent until."""

    def __init__(self, *steps, live=False):
        self.steps, self.live = steps, live

    def batches(self, position):
        for step in self.steps:
            deadline = time.monotonic() + 30
            while callable(step) and not step():
                assert time.monotonic() < deadline
                time.sleep(0.02)
                yield rows([], [])
            if not callable(step):
                yield step


class Kept(list):
    """A sink that keeps its records."""

    closed = False

    def write(self, records):
        self.extend(records)

    def close(self):
        self.closed = True


def rows(times, values, **more):
    return Batch(np.asarray(times, float), np.asarray(values, float), **more)


def all_records(job, source, **options):
    """Run a job, and give its records key by key."""
    kept = Kept()
    Runner(job, source, sinks=[kept], **options).run()
    return sorted(kept, key=lambda record: record["key"])


def close_to(expected):
    """Match nested records, with numbers to within 1e-9."""
    if isinstance(expected, dict):
        return {name: close_to(value) for name, value in expected.items()}
    if isinstance(expected, list):
        return [close_to(value) for value in expected]
    return pytest.approx(expected, rel=1e-9, abs=1e-300) if type(expected) is float else expected
