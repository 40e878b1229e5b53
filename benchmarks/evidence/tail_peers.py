"""Tails against pyextremes, DDSketch and the estimators of Glynn and Zeevi, on the same traces."""

import math
from collections import defaultdict

import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import brentq

from benchmarks.common import IMAGES, table
from benchmarks.peers import REAL_SAMPLES, PeaksOverThreshold, real_backlogs, sketch
from streamq import BufferMonitor
from streamq.simulate import MG1, OnOff

SEED, RUNS, SPAN, STEP = 91_000, 25, 100_000, 0.5
NEAR, FAR = 1e-3, 1e-6
PAPERS = ("extremal", "extrapolation", "weibull", "pareto", "pareto-queue")
MODELS = {
    "M/M/1, 0.5": MG1(0.5),
    "M/M/1, 0.8": MG1(0.8),
    "M/D/1, 0.7": MG1(0.7, "deterministic"),
    "M/H2/1, 0.6": MG1(0.6, "hyperexponential"),
    "on-off, 0.6": OnOff(0.6),
    "lognormal, 0.6": MG1(0.6, "lognormal"),
    "Pareto, 0.6": MG1(0.6, "pareto"),
}
# A buffer size is badly short when the truth is this many times larger.
SHORT = 1.25


def watch(levels, times, drain_rate=1.0):
    monitor = BufferMonitor(drain_rate)
    monitor.update_many(levels, times)
    return monitor


def decades(ratios):
    """Give the median error over runs. No answer, or zero, is infinitely wrong."""
    with np.errstate(divide="ignore"):
        return np.median(np.abs(np.log10(ratios)), axis=0)


def marked(errors, write):
    """Write a row's errors, with the least in bold."""
    texts = [write(error) if error < math.inf else "∞" for error in errors]
    return [f"**{text}**" if text == texts[np.argmin(errors)] else text for text in texts]


def simulated(model):
    """Give each run's estimates over the truth: of the far share, and of the two buffer sizes."""
    level = model.level_for(FAR)
    truths = {NEAR: model.level_for(NEAR), FAR: level}
    shares, sizes = [], []
    for seed in range(SEED, SEED + RUNS):
        levels, times = model.sample(SPAN, STEP, seed)
        monitor, peaks, sketched = watch(levels, times), PeaksOverThreshold(levels), sketch(levels)
        ours, *theirs = (monitor.overflow_probability(level, m).value for m in ("auto", *PAPERS))
        shares.append([(x or 0) / FAR for x in (ours, peaks.overflow_probability(level), *theirs)])
        rivals = [
            (monitor.level_for(p).value, peaks.level_for(p), sketched.get_quantile_value(1 - p))
            for p in truths
        ]
        sizes.append(np.nan_to_num(np.array(rivals, float)) / [[t] for t in truths.values()])
    return np.array(shares), np.array(sizes)


def draw(found):
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    axes = figure.subplots()
    for column, name in enumerate(("streamq", "pyextremes", "DDSketch")):
        ratios = np.array([sizes[:, 1, column] for _, sizes in found.values()])
        places = np.arange(len(found))[:, None] + (column - 1) / 4 + np.linspace(-0.07, 0.07, RUNS)
        axes.semilogy(places.ravel(), ratios.ravel(), ".", ms=4, label=name)
    axes.axhline(1, color="k", lw=0.8)
    axes.set_xticks(range(len(found)), list(found))
    axes.set(ylabel="estimate / truth", title=f"Buffer size for a share of {FAR:g}, run by run")
    axes.legend(frameon=False, ncols=3, loc="lower left")
    IMAGES.mkdir(parents=True, exist_ok=True)
    figure.savefig(IMAGES / "tail-peers.png", dpi=90)


def inverted(monitor, method):
    """Find the level to which one of the paper's estimators gives the near share."""
    peak = monitor.observed().max

    def surplus(octaves):
        share = monitor.overflow_probability(peak * 2**octaves, method).value
        return math.log(max(share or 0, 1e-300) / NEAR)

    return peak * 2 ** brentq(surplus, -20, 20, xtol=0.01) if surplus(-20) > 0 > surplus(20) else 0


def real():
    ratios, misled, trusted = defaultdict(list), 0, 0
    for name, drain_rate, levels, times in real_backlogs():
        for third in np.array_split(np.arange(len(levels)), 3):
            truth = np.quantile(np.delete(levels, third), 1 - NEAR)
            monitor = watch(levels[third], times[third], drain_rate)
            ours = monitor.level_for(NEAR)
            peers = PeaksOverThreshold(levels[third]).level_for(NEAR)
            sizes = [ours.value or 0, peers, sketch(levels[third]).get_quantile_value(1 - NEAR)]
            ratios[name].append(np.array(sizes + [inverted(monitor, m) for m in PAPERS]) / truth)
            trusted += ours.status == "ok"
            misled += ours.status == "ok" and truth > SHORT * ours.high
    if not ratios:
        return "The public arrival traces are absent, so the comparison on them was not run."
    every = np.concatenate(list(ratios.values()))
    rows = [
        [name, *marked(decades(found), lambda error: f"×{10**error:.3g}")]
        for name, found in [*ratios.items(), ("all", every)]
    ]
    short = marked(np.mean(every < 1 / SHORT, axis=0), "{:.0%}".format)
    rows.append([f"truth over {SHORT} times larger", *short])
    return f"""Each public arrival trace is run through a queue at loads 0.3 and 0.6, on a grid of
{REAL_SAMPLES:,} samples. From each third, the level that the other two reach for a share {NEAR:g}
of the time is predicted. Cells hold the median factor between prediction and truth.

{table(["Trace", "streamq", "pyextremes", "DDSketch", *PAPERS], rows)}

No method predicts a burst unlike any that it has seen. streamq calls {trusted} of these
{len(every)} predictions `ok`, and in {misled} of them the truth is over {SHORT} times its
interval's top. These traces also guided the handling of heavy tails, so they are not held out."""


def run() -> str:
    found = {name: simulated(model) for name, model in MODELS.items()}
    draw(found)
    share_rows, size_rows = [], []
    for name, (shares, sizes) in found.items():
        share_rows.append([name, *marked(decades(shares), "{:.2f}".format)])
        near, far = (marked(e, "{:.1%}".format) for e in np.median(np.abs(sizes - 1), axis=0))
        size_rows.append([name, *near, *far])
    rivals = [f"{n}, {p:g}" for p in (NEAR, FAR) for n in ("streamq", "pyextremes", "DDSketch")]
    return f"""## Tails against other tools

Every method sees the same {RUNS} traces of {SPAN:,} mean job times, sampled every {STEP}.
pyextremes fits peaks over the 90% level of the busy samples, declustered by four mean busy periods;
its errors depend much on that choice. The best in each row is in bold.

First, the median error in decades for a true share of {FAR:g}, which
a quantile sketch cannot give at all:

{table(["Queue and load", "streamq", "pyextremes", *PAPERS], share_rows)}

Then the median error of the buffer size, for a share within the data and for one beyond it:

{table(["Queue and load", *rivals], size_rows)}

![Buffer sizes over the truth, for each tool and queue](images/tail-peers.png)

{real()}"""


if __name__ == "__main__":
    print(run())
