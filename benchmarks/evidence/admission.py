"""The admission controller in a closed loop, against the best fixed policy and tuned rivals."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from benchmarks.closed_loop import Offered, Outcome, best_fixed, recorded, run_loop, stepped
from benchmarks.common import IMAGES, TRACES, table
from benchmarks.rival_controllers import RULES, run_rule, tune
from streamq import AdmissionController

LIMIT, PROBABILITY, INTERVAL, DECISIONS = 55.0, 1e-3, 50.0, 1500
TWO_STEPS, SIX_STEPS = (0.4, 1.9, 0.4, 1.9), (0.7, 1.9, 1.1, 0.4, 1.5, 0.85)
# The controller's constants were chosen on seeds under 100, and the rivals' are on these.
TUNING_SEEDS, FIRST_SEED = (100, 101), 1000
TRACE_LOAD, TRACE_JOBS = 1.2, 200_000


class Case(NamedTuple):
    name: str
    loads: tuple[float, ...] = SIX_STEPS
    jobs: str = "exponential"
    limit: float = LIMIT
    probability: float = PROBABILITY
    interval: float = INTERVAL
    samples: int = 10
    delay: int = 0
    uneven: bool = False
    stated_drain_rate: float = 1.0
    seeds: int = 5


CASES = (
    Case("0.4 and 1.9 in turn, 50 samples an interval", TWO_STEPS, samples=50, seeds=20),
    Case("0.4 and 1.9 in turn, 1 sample an interval", TWO_STEPS, samples=1, seeds=20),
    Case("six loads from 0.4 to 1.9", seeds=20),
    Case("steady at 0.87", (0.87,) * 4),
    *(Case(f"{jobs} jobs", jobs=jobs) for jobs in ("deterministic", "gamma", "two-point")),
    *(Case(f"{jobs} jobs", jobs=jobs) for jobs in ("hyperexponential", "lognormal", "pareto")),
    Case("limit 90, target 1e-4", limit=90, probability=1e-4),
    Case("limit 25, target 1e-2, interval 20", limit=25, probability=1e-2, interval=20),
    Case("limit 300, interval 10", limit=300, interval=10),
    Case("limit 20, target 1e-2, interval 100", limit=20, probability=1e-2, interval=100),
    Case("limit 35, 0.4 and 1.9 in turn", TWO_STEPS, limit=35),
    Case("samples at random times", samples=25, uneven=True),
    Case("drain rate stated 30% low", stated_drain_rate=0.7),
    Case("drain rate stated 30% high", stated_drain_rate=1.3),
    Case("share applied 0.2 intervals late", delay=2),
    Case("share applied a whole interval late", delay=10),
)


def _play(case: Case, offered: Offered) -> Outcome:
    settings = case.limit, case.probability, case.stated_drain_rate, case.interval
    loop = case.limit, case.interval, case.samples
    controller = AdmissionController(*settings)
    return run_loop(controller, offered, *loop, delay=case.delay, uneven=case.uneven)


def _against_fixed(case: Case) -> list[object]:
    stretch, seeds = DECISIONS * case.interval, range(FIRST_SEED, FIRST_SEED + case.seeds)
    runs = [_play(case, stepped(case.loads, stretch, case.jobs, seed)) for seed in seeds]
    over = np.array([run.over for run in runs]) / case.probability
    best = best_fixed(case.loads, case.jobs, case.limit, case.probability)
    gain = np.array([run.throughput for run in runs]) / best
    return [
        case.name,
        f"{over.mean():.2f} ({over.max():.2f})",
        f"{gain.mean():.1%} ({gain.min():.1%})",
        f"{np.sum((over <= 1) & (gain >= 0.97))} of {case.seeds}",
    ]


def _cell(runs: Sequence[tuple[float, float]]) -> str:
    over, throughput = np.mean(runs, axis=0)
    missed = ", **missed**" if over > PROBABILITY else ""
    return f"{throughput:.3f} ({over / PROBABILITY:.2f}{missed})"


def _against_rivals(name: str, make: Callable[..., Offered]) -> list[object]:
    tuning = [make(seed=seed) for seed in TUNING_SEEDS]
    fresh = [make(seed=FIRST_SEED + i) for i in range(5)]
    row: list[object] = [name, _cell([_play(Case(name), offered)[:2] for offered in fresh])]
    for rule in range(len(RULES)):
        knobs = tune(rule, tuning, LIMIT, PROBABILITY, INTERVAL)
        row.append(_cell([run_rule(rule, knobs, offered, LIMIT, INTERVAL) for offered in fresh]))
    return row


def _plot() -> None:
    from matplotlib.figure import Figure

    outcome = _play(Case(""), stepped(SIX_STEPS, DECISIONS * INTERVAL, seed=FIRST_SEED))
    figure = Figure(figsize=(8, 3.8), layout="constrained")
    backlog, share = figure.subplots(2, sharex=True)
    backlog.plot(outcome.levels, linewidth=0.3)
    backlog.axhline(LIMIT, color="firebrick", linestyle="--", label="limit")
    backlog.set(ylabel="backlog (mean jobs)", ylim=(0, 1.7 * LIMIT))
    backlog.legend(loc="upper right")
    share.plot(outcome.shares, linewidth=0.3)
    share.set(ylabel="share admitted", xlabel="decisions", ylim=(0, 1.25), yticks=(0, 0.5, 1))
    share.set_xlim(0, len(outcome.shares))
    for i, load in enumerate(SIX_STEPS):
        share.text((i + 0.5) * DECISIONS, 1.08, f"offered {load}", horizontalalignment="center")
    IMAGES.mkdir(parents=True, exist_ok=True)
    figure.savefig(IMAGES / "admission.png", dpi=90)


def run() -> str:
    _plot()
    inputs = {
        "0.4 and 1.9 in turn": partial(stepped, TWO_STEPS, DECISIONS * INTERVAL),
        "six loads": partial(stepped, SIX_STEPS, DECISIONS * INTERVAL),
    }
    traces = sorted((TRACES / "arrivals").glob("*.csv.gz"))
    for path in traces:
        inputs[path.name.split(".")[0]] = partial(recorded, path, TRACE_LOAD, TRACE_JOBS)
    fixed = table(
        ["Case", "Time over ÷ target (worst)", "Throughput ÷ best fixed (worst)", "Runs that pass"],
        map(_against_fixed, CASES),
    )
    rivals = table(["Input", "streamq", *RULES], map(_against_rivals, inputs, inputs.values()))
    absent = "" if traces else "\n\nThe real traces were not found, so their rows are missing."
    return f"""## Admission control

An exact queue is fed Poisson jobs, thinned at random by the controller's share. Unless a row says
otherwise, jobs are exponential, the limit is 55 mean jobs, the target is 1e-3, a decision comes
every 50 mean job times from 10 samples, and the offered load takes six values from 0.4 to 1.9, each
for 1,500 decisions. The best fixed policy knows the job law and every load, and thins each load to
the highest cap that meets the target. A run passes if it meets the target at 97% or more of that
policy's throughput. The first three rows are the goal, and the others look for its limits.

{fixed}

![The backlog and the share as the offered load steps](images/admission.png)

### Against tuned rivals

Each rival decides at the same interval. Its gains, its mark and a ceiling on its share are tuned
for each row, by 300 trials on that row's input, and then judged on five new seeds; streamq has one
setting for all rows. A real trace is offered at a mean load of {TRACE_LOAD} and repeated up to
{TRACE_JOBS:,} jobs. Only the thinning differs between its seeds, so the rivals know its bursts in
advance. The same traces also guided streamq's handling of bursts. Cells give the throughput as a
share of capacity and, in brackets, the time over the limit as a multiple of the target.

{rivals}{absent}"""


if __name__ == "__main__":
    print(run())
