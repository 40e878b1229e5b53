"""How soon a step in the load is reported, and how often a steady load is taken for one."""

import math

import numpy as np

from benchmarks.common import table
from streamq.buffer.changes import ChangeDetector
from streamq.simulate import MG1

SEED, RUNS = 52_000, 60
STEADY_RUNS, STEADY_SPAN = 8, 1_000_000
WATCHED = 20_000
CASES = [
    *(("exponential", step) for step in (0.1, 0.5, 2.0, 5.0)),
    *((jobs, 0.5) for jobs in ("deterministic", "two-point", "hyperexponential")),
    *((jobs, 0.5) for jobs in ("lognormal", "pareto")),
]


def change_times(levels, step):
    found = ChangeDetector().update_many(levels, np.arange(len(levels)) * step)
    return [change.time for _, change in found]


def delay(jobs, step, loads, history, seed):
    """Give the time from the step to the next change reported: infinite if there is none."""
    rng = np.random.default_rng(seed)
    before, _ = MG1(loads[0], jobs).sample(history, step, rng)
    after, _ = MG1(loads[1], jobs).sample(WATCHED, step, rng, start=before[-1])
    times = change_times(np.concatenate([before, after]), step)
    return next((t - history for t in times if t >= history), math.inf)


def delays(jobs, step, loads, history):
    found = np.array([delay(jobs, step, loads, history, SEED + run) for run in range(RUNS)])
    median = np.quantile(found, 0.5, method="higher")
    shown = f"{median:,.0f}" if median < math.inf else "never"
    return f"{shown} ({np.isinf(found).mean():.0%})"


def row(jobs, step):
    steady = (MG1(0.6, jobs).sample(STEADY_SPAN, step, SEED + run) for run in range(STEADY_RUNS))
    alarms = sum(len(change_times(levels, step)) for levels, _ in steady)
    return [
        jobs,
        step,
        delays(jobs, step, (0.6, 0.85), 50_000),
        delays(jobs, step, (0.6, 0.85), 5_000),
        delays(jobs, step, (0.85, 0.6), 50_000),
        alarms / STEADY_RUNS,
    ]


def run() -> str:
    header = [
        "Jobs",
        "Grid",
        "0.6 → 0.85 after 50,000",
        "0.6 → 0.85 after 5,000",
        "0.85 → 0.6 after 50,000",
        "False alarms in 1,000,000",
    ]
    rows = [row(*case) for case in CASES]
    return f"""## Changes of regime

The load of an M/G/1 queue steps after a steady stretch; all times are in mean job times. A cell
holds the median delay over {RUNS} runs and, in brackets, the share of runs with no change reported
within {WATCHED:,}. False alarms are counted over {STEADY_RUNS} runs of {STEADY_SPAN:,}
at a steady 0.6.

{table(header, [["target", "", "3,000", "", "", "under 1"], *rows])}

The more job sizes vary, the slower the backlog moves, and the longer the detector needs both to
learn a regime and to see it end. One giant job can pass for a change."""


if __name__ == "__main__":
    print(run())
