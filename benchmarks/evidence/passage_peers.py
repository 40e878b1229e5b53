"""Time to overflow against a `predict_linear` line, on the same traces."""

import math

import numpy as np

from benchmarks.common import table
from benchmarks.peers import predict_linear, real_backlogs
from streamq import BufferMonitor
from streamq.pipeline.wording import number
from streamq.simulate import MG1, drifting

SEED, RUNS, SPAN, STEP = 93_000, 30, 20_000, 0.5
SAMPLES = round(SPAN / STEP)
CUTS = 12


def steady(load, share):
    """A level that is reached by chance. The truth is the exact mean time."""
    model = MG1(load)
    limit = model.level_for(share)
    for seed in range(SEED, SEED + RUNS):
        levels, times = model.sample(SPAN, STEP, seed)

        yield levels, times, 1.0, limit, model.time_to_overflow(limit)


def growing(path):
    """A limit at twice the present level. The truth is when the path goes on to reach it."""
    for seed in range(SEED, SEED + RUNS):
        levels = path(np.random.default_rng(seed))
        limit = 2 * levels[SAMPLES - 1]
        if (reached := levels[SAMPLES:] >= limit).any():
            truth = (reached.argmax() + 1) * STEP
            yield levels[:SAMPLES], np.arange(SAMPLES) * STEP, 1.0, limit, truth


def overload(load, lasted):
    def path(rng):
        calm = MG1(0.7).sample(SPAN, STEP, rng)[0][: SAMPLES - round(lasted / STEP)]
        return np.append(calm, MG1(load).sample(6 * lasted, STEP, rng)[0])

    return growing(path)


def rising(rng):
    chunks = drifting(MG1(0.8), 1.6, 2 * SPAN, STEP, rng)
    return np.concatenate([next(chunks) for _ in range(100)])


def recorded(backlogs):
    """The level that a trace exceeds for 0.1% of its time. The truth is the wait for it."""
    for _, drain_rate, levels, times in backlogs:
        limit = np.quantile(levels, 0.999)
        for cut in np.linspace(0.2, 0.9, CUTS) * len(levels):
            now = int(cut)
            if levels[now - 1] < limit and (reached := levels[now:] >= limit).any():
                truth = times[now + reached.argmax()] - times[now - 1]
                yield levels[:now], times[:now], drain_rate, limit, truth


def predictions(levels, times, drain_rate, limit):
    for forget in (False, True):
        monitor = BufferMonitor(drain_rate, forget_on_change=forget)
        monitor.update_many(levels, times)
        yield monitor.time_to_overflow(limit).value or math.inf
    for count in (len(levels), len(levels) // 10):
        yield predict_linear(levels[-count:], times[-count:], limit)


def row(name, cases):
    ratios = [[time / truth for time in predictions(*case)] for *case, truth in cases]
    with np.errstate(divide="ignore"):
        factors = np.exp(np.quantile(np.abs(np.log(ratios)), 0.5, axis=0, method="lower"))
    texts = [
        "never" if factor == math.inf else f"×{number(factor, 2)}" + f" ({never:.0%})" * (never > 0)
        for factor, never in zip(factors, np.isinf(ratios).mean(axis=0).tolist(), strict=True)
    ]
    return [name, len(ratios), *(f"**{t}**" if t == texts[factors.argmin()] else t for t in texts)]


def run() -> str:
    rows = [
        row("steady at 0.8, limit at a share of 1e-4", steady(0.8, 1e-4)),
        row("steady at 0.8, limit at a share of 1e-7", steady(0.8, 1e-7)),
        row("overloaded at 1.05 throughout", overload(1.05, SPAN)),
        row("0.7, then 1.2 for the last quarter", overload(1.2, SPAN / 4)),
        row("0.7, then 1.2 for the last twentieth", overload(1.2, SPAN / 20)),
        row("load rising evenly, from 0.8 to 1.2 so far", growing(rising)),
    ]
    backlogs = list(real_backlogs())
    for name in dict.fromkeys(backlog[0] for backlog in backlogs):
        rows.append(row(name, recorded(b for b in backlogs if b[0] == name)))
    header = [
        "Trace",
        "Cases",
        "streamq",
        "forgetting on a change",
        "line, all",
        "line, last tenth",
    ]
    absent = "" if backlogs else "\n\nThe public arrival traces are absent, and so left out."
    return f"""## Time to overflow against a straight line

The usual alert extends a least-squares line, as Prometheus's `predict_linear` does. Cells hold the
median factor between the predicted time and the truth, with the best in bold. In brackets is the
share of cases with no time at all, and "never" means that this was most of them.

The simulated queues are M/M/1, watched for {SPAN:,} mean job times. For a steady one the truth is
the exact mean from empty. For a growing one the limit is twice the present level, and the truth is
when the path gets there. The public arrival traces, at loads 0.3 and 0.6, are cut at {CUTS} places,
and the truth is the wait for their 99.9% level: one draw, so even an exact mean would miss it by a
factor of about 2.

{table(header, rows)}{absent}"""


if __name__ == "__main__":
    print(run())
