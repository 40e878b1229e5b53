"""The cost of a sample in `BufferMonitor`, beside its peers and the speed of memory."""

import math
from functools import partial

import numpy as np
from datasketches import kll_doubles_sketch
from river import stats

from benchmarks.common import cpu_seconds, table
from streamq import BufferMonitor
from streamq.arguments import Floats
from streamq.simulate import MG1

SIZE = 1_000_000
ALPHAS = [0.05 * 2**k for k in range(8)]
LEVELS = [2.0, 5.0, 10.0, 20.0]


def river_stack(levels: list[float]) -> None:
    """Keep eight Laplace means, four tail means, the share empty and the maximum."""
    laplace = [(alpha, stats.Mean()) for alpha in ALPHAS]
    tails = [(bound, stats.Mean()) for bound in LEVELS]
    empty, highest = stats.Mean(), stats.Max()
    for level in levels:
        for alpha, mean in laplace:
            mean.update(math.exp(-alpha * level))
        for bound, mean in tails:
            mean.update(level >= bound)
        empty.update(level == 0)
        highest.update(level)


def in_bulk(levels: Floats, times: Floats) -> None:
    BufferMonitor(drain_rate=1).update_many(levels, times)


def one_by_one(levels: list[float], times: list[float]) -> None:
    monitor = BufferMonitor(drain_rate=1)
    for level, t in zip(levels, times, strict=True):
        monitor.update(level, t)


def sketch(levels: Floats) -> None:
    kll_doubles_sketch().update(levels)


def read(levels: Floats, times: Floats) -> None:
    np.sum(levels), np.sum(times)


def update_ratios(size: int) -> list[float]:
    levels, times = MG1(0.7).sample(size / 2, 0.5, seed=1)
    few = size // 10
    listed = levels[:few].tolist(), times[:few].tolist()
    trials = [
        (partial(river_stack, listed[0]), few),
        (partial(one_by_one, *listed), few),
        (partial(in_bulk, levels, times), size),
        (partial(sketch, levels), size),
        (partial(read, levels, times), size),
    ]
    # They take turns, so that a slow spell of the machine falls on all alike.
    rounds = [[cpu_seconds(action, 2) / count for action, count in trials] for _ in range(4)]
    stack, single, bulk, kll, memory = np.min(rounds, axis=0).tolist()
    return [stack / bulk, kll / bulk, stack / single, bulk / memory, bulk * 1e9]


def record_milliseconds(monitor: BufferMonitor, t: float) -> float:
    times = iter(t + 0.5 * np.arange(1, 1000))

    def record() -> None:
        monitor.update(1.0, next(times))
        monitor.load(), monitor.checks(), monitor.observed()
        monitor.overflow_probability(45), monitor.time_to_overflow(45), monitor.level_for(1e-5)
        monitor.headroom(45, 1e-5), monitor.required_drain_rate(45, 1e-5)

    return cpu_seconds(record, 50) * 1e3


def state_rows() -> list[list[object]]:
    monitor, rows = BufferMonitor(drain_rate=1), []
    for piece in range(100):
        levels, times = MG1(0.7).sample(SIZE / 2, 0.5, seed=piece)
        times += piece * SIZE / 2
        monitor.update_many(levels, times)
        if piece + 1 in (1, 10, 100):
            saved = monitor.to_bytes()
            record = record_milliseconds(BufferMonitor.from_bytes(saved), times[-1])
            rows.append([f"{(piece + 1) * SIZE:,}", len(saved) / 1024, record])
    return rows


def run() -> str:
    names = [
        ("`update_many`, times as fast as the river stack", "at least 300"),
        ("`update_many`, times as fast as KLL's array update", "at least 3"),
        ("`update`, times as fast as the river stack", "at least 8"),
        ("`update_many`, times as slow as `numpy.sum` of its arrays", "at most 10"),
        ("`update_many`, nanoseconds a sample", ""),
    ]
    columns = update_ratios(SIZE), update_ratios(10 * SIZE)
    rows = [
        [name, *ratios, target] for (name, target), *ratios in zip(names, *columns, strict=True)
    ]
    return "\n\n".join(
        [
            "## Buffer monitor",
            "An M/M/1 backlog at load 0.7, into a new monitor each time. The river stack keeps "
            "eight Laplace means, four tail means, the share empty and the maximum. KLL is "
            "DataSketches' quantile sketch.",
            table(["", "1e6 samples", "1e7 samples", "target"], rows),
            "`update_many` does more than its peers: it validates, keeps three histograms, follows "
            "cycles, feeds the model checks and looks for changes. "
            "A new monitor's first hundred blocks are narrow, and "
            "opening them is about a third of the time at 1e6 samples.",
            "A full record is the load, the checks, and the overflow probability, time to "
            "overflow, buffer size, headroom and drain rate needed. The targets: 256 KB and 1 ms.",
            table(["samples", "saved state (KB)", "full record (ms)"], state_rows()),
        ]
    )


if __name__ == "__main__":
    print(run())
