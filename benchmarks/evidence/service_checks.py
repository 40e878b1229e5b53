"""Does `ServiceMonitor` say `doubtful` when its assumption fails, and only then?"""

from collections import Counter
from collections.abc import Callable
from functools import partial

import numpy as np

from benchmarks import service_cases as cases
from benchmarks.common import table
from benchmarks.service_cases import DURATION, Rng, Trips
from streamq.simulate.network import Hawkes

SEEDS = range(9000, 9020)
SERVICE = cases.draws(cases.lognormal(0.7))


def served(rng: Rng, starts: np.ndarray) -> Trips:
    """Give each arrival an independent time."""
    return starts, starts + SERVICE(rng, len(starts))


def cycle(rng: Rng) -> Trips:
    """Let the rate swing by 90% every 150 service times."""
    starts = cases.poisson(rng, 12)
    return served(rng, starts[2 * rng.random(len(starts)) < 1 + 0.9 * np.sin(starts / 24)])


def batches(rng: Rng) -> Trips:
    """Let customers come in groups of four on average."""
    starts = cases.poisson(rng, 1)
    return served(rng, np.repeat(starts, rng.geometric(0.25, len(starts))))


SOUND: dict[str, Callable[[Rng], Trips]] = {
    "Poisson arrivals": lambda rng: served(rng, cases.poisson(rng, 6)),
    "only 500 service times": lambda rng: served(rng, cases.poisson(rng, 6, 500)),
    "nearly always empty": lambda rng: served(rng, cases.poisson(rng, 0.1)),
    "Hawkes arrivals": lambda rng: served(rng, Hawkes(0.6, 0.8, 1).sample(rng, 0, DURATION)),
    "a strong cycle": cycle,
    "arrivals in batches": batches,
}
BROKEN: dict[str, Callable[[Rng], Trips]] = {
    **{
        f"M/M/{servers} at load {load}": partial(cases.queue, servers=servers, load=load)
        for servers, load in ((1, 0.1), (1, 0.3), (1, 0.85), (5, 0.6), (16, 0.6), (16, 0.75))
    },
    "logged after a limit of 6 at once": partial(cases.gate, servers=6, load=0.7),
    "closed loop of 8 users": partial(cases.closed_loop, users=8, pause=1),
    "closed loop of 60 users": partial(cases.closed_loop, users=60, pause=10),
    "a quarter retry": partial(cases.retries, share=0.25),
}


def row(name: str, system: Callable[[Rng], Trips]) -> list[object]:
    """Judge the median and the 90th percentile together."""
    errors, fine, wrong, failed = [], 0, 0, Counter()
    for seed in SEEDS:
        starts, ends = system(np.random.default_rng(seed))
        monitor = cases.watch(starts, ends, until=min(starts.max(), DURATION))
        pairs = [(monitor.quantile(q), np.quantile(ends - starts, q)) for q in (0.5, 0.9)]
        errors.append(cases.error(*pairs[1]))
        fine += all(e.status == "ok" for e, _ in pairs)
        wrong += any(e.status == "ok" and not cases.covers(e, x) for e, x in pairs)
        failed.update(check.name for check in monitor.checks() if check.passed is False)
    names = ", ".join(f"{name} ({count})" for name, count in failed.most_common(2))
    return [name, f"{np.median(errors):.0%}", fine, wrong, names or None]


def run() -> str:
    """Give the section."""
    header = ["System", "Error of p90", "`ok`", "`ok` but missed", "Checks that failed most"]
    return f"""## When service times are `doubtful`

Each system runs {len(SEEDS)} times for 20,000 mean service times. A run counts as `ok` if
both p50 and p90 are, and as missed if either is `ok` with an interval that leaves out the truth.
These meet the assumption of independent times, so they should be `ok`:

{table(header, (row(*pair) for pair in SOUND.items()))}

These break it. A queue that is seldom in use is the hard case: the wait inflates the answer by
about a tenth before the checks can tell. A hint of it widens the interval.

{table(header, (row(*pair) for pair in BROKEN.items()))}"""


if __name__ == "__main__":
    print(run())
