"""Glynn and Zeevi's three regimes (Theorem 3.4), and their Brownian example (Section 5)."""

import math

import numpy as np
from matplotlib.figure import Figure

from benchmarks.common import IMAGES, table
from streamq import BufferMonitor
from streamq.simulate import MG1, ReflectedBrownian

SEED, RUNS = 19_990, 150
METHODS = ("empirical", "extremal", "extrapolation", "auto")
# Bounded jobs, as the theorem assumes.
QUEUE, SPAN, STEP = MG1(0.7, "uniform"), 50_000, 0.5
# η = t·exp(−θb), about ten times the number of visits to b that a trace can expect.
ETAS = 10.0 ** np.arange(-3, 3.5, 0.5)
REGIMES = {0.01: "i: short", 10.0: "ii: critical", 1000.0: "iii: long"}
BROWNIAN, BROWNIAN_STEP, BROWNIAN_TAIL = ReflectedBrownian(0.5), 0.1, 1e-7
BROWNIAN_SPANS = (1_000, 10_000, 100_000)


def monitors(model, span, step):
    for seed in range(SEED, SEED + RUNS):
        monitor = BufferMonitor(1.0)
        monitor.update_many(*model.sample(span, step, seed))
        yield monitor


def ratios(monitor, level, truth):
    """Give each method's estimate over the truth."""
    return [(monitor.overflow_probability(level, m).value or 0.0) / truth for m in METHODS]


def median_decades(found):
    """Give the median error over the first axis. An estimate of zero is infinitely wrong."""
    with np.errstate(divide="ignore"):
        return np.median(np.abs(np.log10(found)), axis=0)


def regimes(axes):
    levels = np.log(SPAN / ETAS) / QUEUE.decay_rate()
    truths = [QUEUE.overflow_probability(level) for level in levels]
    found = np.array(
        [
            [ratios(monitor, *point) for point in zip(levels, truths, strict=True)]
            for monitor in monitors(QUEUE, SPAN, STEP)
        ]
    )
    errors = median_decades(found)
    for method, line in zip(METHODS, errors.T, strict=True):
        axes.semilogx(ETAS, line, ".-", label=method)
    axes.set(title="Theorem 3.4", xlabel="η = t·exp(−θb)", ylabel="median error (decades)")
    axes.set_ylim(0, 1)
    axes.legend(frameon=False, ncols=2, loc="upper left")
    rows = [
        [REGIMES[eta], eta, f"{truth:.1e}", f"{np.mean(seen[:, 0] == 0):.0%}"]
        + [x if x < math.inf else "∞" for x in error.tolist()]
        for eta, truth, seen, error in zip(
            ETAS.tolist(), truths, found.swapaxes(0, 1), errors, strict=True
        )
        if eta in REGIMES
    ]
    return table(["Regime", "η", "True share", "Never reached", *METHODS], rows)


def brownian(axes):
    theta, drift = BROWNIAN.decay_rate(), 1 - BROWNIAN.load
    far = BROWNIAN.level_for(BROWNIAN_TAIL)
    # Samples miss the top of a peak by this much on average (Siegmund's correction).
    missed = 0.5826 * math.sqrt(BROWNIAN.variance * BROWNIAN_STEP)
    rows = []
    for span in BROWNIAN_SPANS:
        near = math.log(span / 200) / theta
        peaks, nears, fars = [], [], []
        for monitor in monitors(BROWNIAN, span, BROWNIAN_STEP):
            peaks.append(monitor.observed().max + missed)
            nears.append(ratios(monitor, near, math.exp(-theta * near))[0])
            fars.append(ratios(monitor, far, BROWNIAN_TAIL))
        centred = theta * np.sort(peaks) - math.log(theta * drift * span)
        axes.step(centred, np.arange(1, RUNS + 1) / RUNS, lw=1, label=f"t = {span:,}")
        growth = float(np.mean(peaks) * theta / math.log(span))
        spread = float(np.std(nears) * math.sqrt(200))
        errors = median_decades(np.array(fars))[1:].tolist()
        rows.append([f"{span:,}", growth, float(centred.mean()), spread, *errors])
    x = np.linspace(-2.5, 6, 100)
    axes.plot(x, np.exp(-np.exp(-x)), "k--", label="Gumbel")
    axes.set(title="Brownian maximum", xlabel="θM(t) − log(θμt)", ylabel="share of runs below")
    axes.legend(frameon=False)
    limits = ["limit", 1, np.euler_gamma, math.sqrt(2 * BROWNIAN.variance) / drift, "", "", ""]
    header = ["t", "θM(t) / log t", "θM(t) − log(θμt)", "√η · spread of empirical", *METHODS[1:]]
    return table(header, [*rows, limits])


def run() -> str:
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    left, right = figure.subplots(1, 2)
    tables = regimes(left), brownian(right)
    IMAGES.mkdir(parents=True, exist_ok=True)
    figure.savefig(IMAGES / "tail-paper.png", dpi=90)
    return f"""## The results of Glynn and Zeevi

Theorem 3.4 says that counting the time above a level b gives zero, a rough answer or a good one as
η = t·exp(−θb) is small, moderate or large. Here an M/G/1 queue with uniform jobs, at load
{QUEUE.load}, is watched for {SPAN:,} mean job times. Cells hold the median error in decades over
{RUNS} runs.

{tables[0]}

![Errors in the three regimes, and the law of the Brownian maximum](images/tail-paper.png)

For reflected Brownian motion (μ = 0.5, σ = 1, sampled every {BROWNIAN_STEP}), the maximum M(t)
grows as log t / θ, with a Gumbel law around log(θμt) / θ. The peaks that fall between samples are
allowed for. The relative spread of the empirical share is taken at η = 200, and the last three
columns hold the median error in decades at a true share of {BROWNIAN_TAIL:g}.

{tables[1]}"""


if __name__ == "__main__":
    print(run())
