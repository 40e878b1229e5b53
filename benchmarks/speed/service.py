"""`ServiceMonitor` against binning and `scipy.signal.csd`: time, memory and answers."""

import tracemalloc
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.signal import csd

from benchmarks.common import cpu_seconds, table
from benchmarks.service_cases import draws, lognormal, weibull
from streamq import ServiceMonitor
from streamq.pipeline.records import service_fields
from streamq.simulate.network import NetworkTrace, Node, Poisson, paper_tandem, simulate_network

BUSY = [
    Node(draws(weibull(1.5)), Poisson(10), onward=0.6),
    Node(draws(lognormal(0.5)), Poisson(10)),
]
# The shorter duration for each chain.
CASES = {"the paper's tandem": (paper_tandem(), 5_000), "20 arrivals a second": (BUSY, 3_000)}
# Bins that someone who knew the service times might choose by hand.
HAND_PICKED = 0.1
SEGMENT = 512


def stream(trace: NetworkTrace, nodes: int = 2) -> ServiceMonitor:
    """Give a monitor the whole trace in one call."""
    monitor = ServiceMonitor(nodes)
    monitor.update_many(trace.changes, trace.times, trace.nodes)
    return monitor


def batch(trace: NetworkTrace, width: float) -> list[object]:
    """Bin the four streams, and take the spectrum of each of the ten distinct pairs."""
    bins = (trace.times / width).astype(np.int64)
    length = bins[-1] + 1
    labels = 2 * trace.nodes + (trace.changes < 0)
    counts = np.bincount(labels * length + bins, minlength=4 * length).reshape(4, -1).astype(float)
    return [csd(counts[i], counts[j], nperseg=SEGMENT) for i in range(4) for j in range(i + 1)]


def peak_megabytes(action: Callable[[], object]) -> float:
    """Give the most memory that the action held at once, beyond its input."""
    tracemalloc.start()
    action()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def updates() -> str:
    """Tabulate time and memory at two lengths."""
    rows = []
    for name, (chain, duration) in CASES.items():
        for factor in (1, 10):
            trace = simulate_network(chain, factor * duration, seed=1)
            width = np.pi / stream(trace).spectrum().frequencies[-1]
            ours, peer = partial(stream, trace), partial(batch, trace, width)
            seconds, count = cpu_seconds(ours, 3), len(trace.times)
            ratios = cpu_seconds(peer, 1), cpu_seconds(partial(batch, trace, HAND_PICKED), 2)
            speeds = [f"{other / seconds:.1f}×" for other in ratios]
            memory = peak_megabytes(ours), peak_megabytes(peer)
            rows.append([name, f"{count:,}", 1e9 * seconds / count, *speeds, *memory])
    rows.append(["**Target**", "", "", "2×", "", "flat", ""])
    header = ["Chain", "Events", "ns an event", "Same bins", "0.1 s bins", "Peak MB", "Peer's MB"]
    return table(header, rows)


def answers() -> str:
    """Tabulate a full record and the saved state, by the length of the chain."""
    rows = []
    for nodes in (1, 2, 4):
        service = draws(lognormal(0.6))
        chain = [Node(service, Poisson(3), onward=0.6 * (i < nodes - 1)) for i in range(nodes)]
        row: list[object] = [nodes]
        for duration in (5_000, 50_000):
            saved = stream(simulate_network(chain, duration, seed=2), nodes).to_bytes()
            seconds = cpu_seconds(lambda s=saved: service_fields(ServiceMonitor.from_bytes(s)), 3)
            row += [1e3 * seconds, len(saved) / 1e6]
        rows.append(row)
    header = ["Nodes", "Record (ms)", "State (MB)", "Record, 10× longer", "State, 10× longer"]
    return table(header, rows)


def run() -> str:
    """Give the section."""
    return f"""## Service times

`update_many` takes four streams in one call. The peer bins them and calls `scipy.signal.csd` for
each of the ten distinct pairs, at one resolution. The ratios say how many times faster streamq is:
on the bins that it chose itself, and against bins of 0.1 s, which are too coarse for a short median
but leave the peer much less to do.

{updates()}

A record loads the state, fits every node, runs the checks, and gives each node's mean, three
quantiles and onward share. The state gains one level of spectra each time the record grows
fourfold, up to 14 levels.

{answers()}"""


if __name__ == "__main__":
    print(run())
