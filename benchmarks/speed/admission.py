"""What the admission controller costs, beside the simplest things that could stand in its place."""

import random
from collections.abc import Iterator

from river.stats import EWMean

from benchmarks.common import cpu_seconds, table
from streamq import AdmissionController
from streamq.simulate import MG1


def _rows(count: int) -> Iterator[list[object]]:
    levels, times = MG1(0.9).sample(duration=count, step=1, seed=0)
    samples = list(zip(levels.tolist(), times.tolist(), strict=True))
    blank = AdmissionController(limit=55, probability=1e-3, drain_rate=1, interval=50)

    def smooth() -> None:
        mean = EWMean()
        for level, _ in samples:
            mean.update(level)

    def one_by_one() -> None:
        controller = blank.clone()
        for level, t in samples:
            controller.update(level, t)

    def at_once() -> None:
        blank.clone().update_many(levels, times)

    cases = [
        ("`update`", one_by_one, "river's `EWMean.update`", smooth),
        ("`update_many`", at_once, "river's `EWMean.update`", smooth),
        (
            "`admit`",
            lambda: [blank.admit() for _ in samples],
            "`random() < share`",
            lambda: [random.random() < 0.5 for _ in samples],
        ),
    ]
    for name, ours, peer, theirs in cases:
        cost = cpu_seconds(ours, 3)
        yield [name, f"{count:,}", 1e9 * cost / count, peer, cost / cpu_seconds(theirs, 3)]


def run() -> str:
    header = ["Call", "Samples or jobs", "ns each", "Peer", "Time ÷ peer's"]
    return f"""## Admission control

A decision is taken every 50 samples. The peers do far less: one smooths the level, as the simplest
controller would, and the other tosses a coin with no lock and no check for silence.

{table(header, [*_rows(50_000), *_rows(500_000)])}"""


if __name__ == "__main__":
    print(run())
