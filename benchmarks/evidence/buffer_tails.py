"""The accuracy of the overflow probability, the times to overflow and the capacity answers."""

import math

import numpy as np

from benchmarks.common import table
from benchmarks.scoring import coverage, median_decades, median_error, monitors, share_ok
from streamq import Status
from streamq.simulate import MG1, OnOff, ReflectedBrownian

SEEDS = range(70_000, 70_100)
LIGHT = {
    "M/M/1, 0.5": MG1(0.5),
    "M/M/1, 0.8": MG1(0.8),
    "M/D/1, 0.5": MG1(0.5, "deterministic"),
    "M/D/1, 0.7": MG1(0.7, "deterministic"),
    "M/E₃/1, 0.65": MG1(0.65, "gamma", shape=3),
    "uniform jobs, 0.75": MG1(0.75, "uniform"),
    "two-point jobs, 0.55": MG1(0.55, "two-point", shape=8),
    "M/H₂/1, 0.6": MG1(0.6, "hyperexponential"),
    "on-off, 0.6, bursts of 2": OnOff(0.6, burst=2),
    "on-off, 0.5, bursts of 8": OnOff(0.5, peak=3, burst=8),
    "Brownian, 0.7": ReflectedBrownian(0.7),
}
HEAVY = [("pareto", (1.8, 2.5, 3.5, 5)), ("lognormal", (0.7, 1, 1.4))]
HORIZON = 1e5


def light_row(name, queue):
    level = queue.level_for(1e-6)
    pairs = [(m.overflow_probability(level), m.level_for(1e-6)) for m in monitors(queue, SEEDS)]
    risks, sizes = zip(*pairs, strict=True)
    width = float(np.median([math.log10(risk.high / risk.low) for risk in risks]))
    scores = [median_decades(risks, 1e-6), coverage(risks, 1e-6), width, share_ok(risks)]
    return [name, *scores, median_error(sizes, level), coverage(sizes, level)]


def heavy_row(jobs, shape):
    queue = MG1(0.6, jobs, shape=shape)
    level = queue.level_for(1e-5)
    risks = [monitor.overflow_probability(level) for monitor in monitors(queue, SEEDS)]
    wrong = np.mean([risk.status == Status.OK and risk.high < 1e-5 for risk in risks])
    scores = [share_ok(risks), median_decades(risks, 1e-5), coverage(risks, 1e-5)]
    return [jobs, shape, f"{wrong:.0%}", *scores]


def passage_row(load):
    queue = MG1(load)
    level = queue.level_for(1e-7)
    truth = queue.time_to_overflow(level)
    pairs = [
        (monitor.time_to_overflow(level), monitor.overflow_within(level, HORIZON))
        for monitor in monitors(queue, SEEDS)
    ]
    times, chances = zip(*pairs, strict=True)
    factor = 10 ** median_decades(times, truth)
    return [load, factor, coverage(times, truth), coverage(chances, -math.expm1(-HORIZON / truth))]


def headroom_row(jobs, load, limit):
    queue = MG1(load, jobs)
    truth = queue.headroom(limit, 1e-5)
    pairs = [
        (monitor.headroom(limit, 1e-5), monitor.required_drain_rate(limit, 1e-5))
        for monitor in monitors(queue, SEEDS)
    ]
    factors, rates = zip(*pairs, strict=True)
    scores = [median_error(factors, truth), coverage(factors, truth), share_ok(factors)]
    return [jobs, load, limit, truth, *scores, coverage(rates, 1 / truth)]


def run() -> str:
    light = ["input, load", "error", "covered", "width", "`ok`", "size: error", "size: covered"]
    heavy = ["jobs", "shape", "`ok` and too low", "`ok`", "error", "covered"]
    passage = ["load", "median factor off", "covered", "`overflow_within` covered"]
    headroom = ["jobs", "load", "limit", "truth", "error", "covered", "`ok`", "drain rate covered"]
    limits = {"exponential": (30, 60), "deterministic": (30,), "hyperexponential": (150,)}
    cases = [(jobs, load, b) for jobs in limits for load in (0.5, 0.92) for b in limits[jobs]]
    return f"""## Overflow and headroom

Each row is {len(SEEDS)} seeds of 100,000 mean job times, sampled every 0.5, against the exact
answer. Errors and widths are medians, in decades for probabilities. Coverage counts every run,
whatever its status.

Light tails, at the level whose true probability is 1e-6; "size" is `level_for(1e-6)`. The targets
are an error of 0.25 (0.5 for on-off input), 87% covered, a width of 3 and 80% `ok`.

{table(light, [light_row(*case) for case in LIGHT.items()])}

Heavy tails at load 0.6, where the truth is 1e-5. The shape is the Pareto index or the lognormal's
σ. The target is at most 10% of runs `ok` with the truth above the interval.

{table(heavy, [heavy_row(jobs, shape) for jobs, shapes in HEAVY for shape in shapes])}

`time_to_overflow` in M/M/1, at the level whose probability is 1e-7. The target is a factor of 2.

{table(passage, [passage_row(load) for load in (0.5, 0.7, 0.8)])}

`headroom` for a target of 1e-5. The targets are an error of 1.5% and 85% covered.

{table(headroom, [headroom_row(*case) for case in cases])}"""


if __name__ == "__main__":
    print(run())
