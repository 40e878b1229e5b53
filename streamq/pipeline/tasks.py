"""What each command does with one key's rows, once they are valid and in order."""

from collections.abc import Callable
from typing import Any, Protocol, TypeAlias

import numpy as np

import streamq

from ..arguments import Floats
from ..state import Tree
from . import records
from .arrivals import ArrivalQueue
from .job import Job
from .ordering import Rows
from .protocols import Record

# Is shown a record's key, and the times and levels that its monitor was given.
Observe: TypeAlias = Callable[[str, Floats, Floats], None]


class Task(Protocol):
    """The monitors of one key, by the key of their records."""

    monitors: dict[str, Any]

    @property
    def holding(self) -> bool:
        """Whether some rows will reach the monitors only on `finish`."""

    def update(self, rows: Rows, observe: Observe | None) -> None: ...

    def finish(self, observe: Observe | None) -> None: ...

    def fields(self, stale: bool) -> dict[str, Record]:
        """Give what goes into each monitor's record."""

    def to_tree(self) -> Tree: ...

    def restore(self, tree: Tree) -> None: ...


def new_task(job: Job, key: str) -> Task:
    """Make the task that a job calls for."""
    if job.command == "buffer":
        return BufferTask(job, key)
    return ServiceTask(job, key) if job.command == "service" else AdmitTask(job, key)


def record_keys(job: Job, key: str) -> list[str]:
    """Name a key's records: ``KEY@RATE`` for each of several drain rates, or else the key."""
    if len(job.drain_rates) < 2:
        return [key]
    return [f"{key}@{repr(rate).removesuffix('.0')}" for rate in job.drain_rates]


class BufferTask:
    """Levels go to a monitor. Arrivals go through a queue to a monitor, for each drain rate."""

    def __init__(self, job: Job, key: str) -> None:
        self._job = job
        names = record_keys(job, key)
        queued = job.kind == "arrivals"
        self._rates = dict(zip(names, job.drain_rates, strict=False))
        self._queues = {
            name: ArrivalQueue(rate, job.sample_step)
            for name, rate in self._rates.items()
            if queued
        }
        self.monitors: dict[str, Any] = {
            name: streamq.BufferMonitor(
                self._rates.get(name),
                job.window,
                job.confidence,
                resting_level=0.0 if queued else job.resting_level,
                forget_on_change=job.forget_on_change,
            )
            for name in names
        }

    @property
    def holding(self) -> bool:
        return any(queue.step is None for queue in self._queues.values())

    def update(self, rows: Rows, observe: Observe | None) -> None:
        times, values = rows
        for name in self.monitors:
            samples = self._queues[name].feed(times, values) if self._queues else [(times, values)]
            for chunk in samples:
                self._give(name, *chunk, observe)

    def finish(self, observe: Observe | None) -> None:
        for name, queue in self._queues.items():
            for chunk in queue.finish():
                self._give(name, *chunk, observe)

    def _give(self, name: str, times: Floats, levels: Floats, observe: Observe | None) -> None:
        self.monitors[name].update_many(levels, times)
        if observe:
            observe(name, times, levels)

    def fields(self, stale: bool) -> dict[str, Record]:
        found = {
            name: records.buffer_fields(monitor, self._job, self._rates.get(name))
            for name, monitor in self.monitors.items()
        }
        return {name: records.as_stale(each) if stale else each for name, each in found.items()}

    def to_tree(self) -> Tree:
        return {
            "monitors": [monitor.to_bytes() for monitor in self.monitors.values()],
            "queues": [queue.to_tree() for queue in self._queues.values()],
        }

    def restore(self, tree: Tree) -> None:
        monitors = map(streamq.BufferMonitor.from_bytes, tree["monitors"])
        self.monitors = dict(zip(self.monitors, monitors, strict=True))
        for queue, saved in zip(self._queues.values(), tree["queues"], strict=True):
            queue.restore(saved)


class ServiceTask:
    """Events, or the changes in counters, go to a monitor whose chain grows as nodes appear."""

    holding = False

    def __init__(self, job: Job, key: str) -> None:
        # Imported here, so that the other commands start without the service package.
        from .counters import Counters

        self._key = key
        self._counters = Counters() if job.kind == "counters" else None
        monitor = streamq.ServiceMonitor(1, job.time_scale, job.window, job.confidence)
        self.monitors: dict[str, Any] = {key: monitor}

    def update(self, rows: Rows, observe: Observe | None) -> None:
        times, values, leaving, places = rows
        monitor, nodes = self.monitors[self._key], places.astype(np.int64)
        monitor.extend(max(monitor.nodes, int(nodes.max()) + 1))
        if self._counters:
            monitor.update_many(*self._counters.changes(times, values, leaving, nodes))
        else:
            monitor.update_many(np.where(leaving, -values, values), times, nodes)

    def finish(self, observe: Observe | None) -> None:
        pass

    def fields(self, stale: bool) -> dict[str, Record]:
        found = records.service_fields(self.monitors[self._key])
        return {self._key: records.as_stale(found) if stale else found}

    def to_tree(self) -> Tree:
        counters = self._counters and self._counters.to_bytes()
        return {"monitor": self.monitors[self._key].to_bytes(), "counters": counters}

    def restore(self, tree: Tree) -> None:
        self.monitors[self._key] = streamq.ServiceMonitor.from_bytes(tree["monitor"])
        self._counters = self._counters and self._counters.from_bytes(tree["counters"])


class AdmitTask:
    """Levels go to a controller, which is told of silence and keeps no wall clock itself."""

    holding = False

    def __init__(self, job: Job, key: str) -> None:
        assert job.limit and job.probability and job.every
        self._job, self._key = job, key
        self._level: float | None = None
        controller = streamq.AdmissionController(
            job.limit,
            job.probability,
            job.drain_rates[0],
            job.every,
            fallback=job.fallback,
            live=False,
            resting_level=job.resting_level or 0.0,
        )
        self.monitors: dict[str, Any] = {key: controller}

    @property
    def next_decision(self) -> float:
        """The time from which a sample brings a new share."""
        return float(self.monitors[self._key].next_decision)

    def update(self, rows: Rows, observe: Observe | None) -> None:
        times, levels = rows
        self.monitors[self._key].update_many(levels, times)
        self._level = float(levels[-1])
        if observe:
            observe(self._key, times, levels)

    def finish(self, observe: Observe | None) -> None:
        pass

    def fields(self, stale: bool) -> dict[str, Record]:
        controller = self.monitors[self._key]
        if stale:
            controller = controller.from_bytes(controller.to_bytes())
            controller.mark_silent()
        return {self._key: records.admit_fields(controller, self._job, self._level)}

    def to_tree(self) -> Tree:
        return {"controller": self.monitors[self._key].to_bytes(), "level": self._level}

    def restore(self, tree: Tree) -> None:
        self.monitors[self._key] = streamq.AdmissionController.from_bytes(tree["controller"])
        self._level = tree["level"]
