"""Simulated input that brings a run into each state, and a live run to feed it to."""

import itertools
import queue
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from streamq.pipeline.batch import Batch
from streamq.pipeline.job import Job
from streamq.pipeline.runner import Runner
from streamq.simulate import MG1, drifting
from streamq.simulate.network import Node, Poisson, simulate_network
from tests.servers import PATIENCE, wait_until
from tests.web.fakes import START

BUFFER = {"limit": 60.0, "probability": 1e-4, "drain_rates": (1.0,)}


def batch(levels, key="default", start=START):
    return Batch(start + np.arange(len(levels), dtype=float), np.asarray(levels, float), [key])


def steady(count=60_000, load=0.75, seed=1, **law):
    return MG1(load, **law).sample(count, 1.0, seed)[0]


def rising(count=20_000):
    chunks = drifting(MG1(0.7), 1.2, over=count / 2, step=1.0, seed=1)
    return np.fromiter(itertools.chain.from_iterable(chunks), float, count)


def clipped(count=20_000):
    work = np.random.default_rng(1).gamma(1.0, 0.98, count) - 1
    return np.array(list(itertools.accumulate(work, lambda v, x: min(max(v + x, 0.0), 12.0))))


LEVELS = {
    "ok": steady,
    "doubtful": lambda: steady(load=0.6, jobs="pareto", shape=2.2),
    "warming_up": lambda: steady(40),
    "overloaded": rising,
    "saturated": clipped,
}


def tandem(duration=8000):
    first = Node(lambda rng, count: rng.gamma(4, 0.25, count), Poisson(3), onward=0.6)
    second = Node(lambda rng, count: rng.uniform(1, 3, count), Poisson(2))
    trace = simulate_network([first, second], duration, seed=1)
    counts, left = abs(trace.changes), trace.changes < 0
    return Batch(START + trace.times, counts, departures=left, nodes=trace.nodes)


class Replay:
    identity = "simulated.csv"

    def __init__(self, *batches):
        self._batches = batches

    def batches(self, position):
        yield from self._batches


class Live:
    """A served run in a thread, which is also its own source."""

    live, identity = True, "a simulated feed"

    def __init__(self, port, command="buffer", **settings):
        self.url, self._waiting = f"http://127.0.0.1:{port}/", queue.Queue()
        self._serving = threading.Event()
        self.runner = Runner(Job(command, **settings), self, serve=f"127.0.0.1:{port}")

    def batches(self, position):
        self._serving.set()
        while True:
            try:
                yield self._waiting.get(timeout=0.1)
            except queue.Empty:
                yield batch([])

    def feed(self, rows):
        self._waiting.put(rows)

    def __enter__(self):
        self._pool = ThreadPoolExecutor(1)
        self._running = self._pool.submit(self.runner.run)
        wait_until(lambda: self._serving.is_set() or (self._running.done() and self.stop()))
        return self

    def stop(self):
        self.runner.stop()
        return self._running.result(PATIENCE)

    def __exit__(self, *_):
        self.stop()
        self._pool.shutdown()
