"""Figures 2 to 4 of Nieman, Mandjes and Ravner, and what they come to over many paths."""

import numpy as np
from matplotlib.figure import Figure

from benchmarks.common import IMAGES, table
from streamq import BufferMonitor, ProbeEstimator
from streamq.simulate import GammaInverseGaussian

SEED, RUNS = 22_000, 200
QUEUE = GammaInverseGaussian()
ALPHAS = tuple(np.linspace(0.25, 10, 40))
ALPHA = 5.0
FINE = 4e-4
# Each figure's horizon, grid width and resamples.
SETTINGS = [
    ("2", 25, 1.0, 1),
    ("3", 100, FINE, 1),
    *(("4", 25, step, 1000) for step in (1.0, 0.1, 0.01)),
]


def path(horizon, step, seed):
    """Sample the grid 0, Δ, ..., T of a stationary path, which is the same for every grid."""
    start = QUEUE.sample(200, 100, seed + RUNS)[0][-1]
    return QUEUE.sample(horizon + step, step, seed, start)


def probed(samples, resamples, seed, alphas=ALPHAS):
    estimator = ProbeEstimator(alphas, 1.0, resamples=resamples, seed=seed)
    estimator.update_many(*samples)
    return [estimator.phi(alpha) for alpha in alphas]


def draw():
    figure = Figure(figsize=(10, 3.3), layout="constrained")
    two, three, four = figure.subplots(1, 3, sharey=True)
    for seed in range(5):
        values = [e.value for e in probed(path(25, 1.0, SEED), 1, seed)]
        two.plot(ALPHAS, values, color="C0", lw=1, label=None if seed else "five sets of probes")
    band = probed(path(100, FINE, SEED), 1, 0)
    three.plot(ALPHAS, [e.value for e in band], label="estimate")
    three.fill_between(
        ALPHAS, [e.low for e in band], [e.high for e in band], alpha=0.2, label="95%, from (11)"
    )
    for colour, step in enumerate((1.0, 0.1, 0.01)):
        for seed in range(2):
            values = [e.value for e in probed(path(25, step, SEED), 1000, seed)]
            label = None if seed else f"Δ = {step:g}, twice"
            four.plot(ALPHAS, values, color=f"C{colour}", lw=1, label=label)
    titles = ("2: T = 25, Δ = 1", "3: T = 100, Δ = 0.0004", "4: T = 25, K = 1,000")
    for axes, title in zip((two, three, four), titles, strict=True):
        axes.plot(ALPHAS, [QUEUE.phi(alpha) for alpha in ALPHAS], "k--", label="exact")
        axes.set(title=f"Figure {title}", xlabel="α")
        axes.legend(frameon=False, loc="upper left")
    two.set_ylabel("φ(α)")
    IMAGES.mkdir(parents=True, exist_ok=True)
    figure.savefig(IMAGES / "probe-paper.png", dpi=90)


def scores(estimates):
    """Give the relative RMS error of the values given, the coverage and the share that is ok."""
    truth = QUEUE.phi(ALPHA)
    errors = [e.value / truth - 1 for e in estimates if e.value is not None]
    covered = [None not in (e.low, e.high) and e.low <= truth <= e.high for e in estimates]
    shares = (
        np.sqrt(np.mean(np.square(errors))),
        np.mean(covered),
        np.mean([e.status == "ok" for e in estimates]),
    )
    return [f"{share:.0%}" for share in shares]


def row(name, horizon, step, resamples):
    theirs, ours = [], []
    for seed in range(SEED, SEED + RUNS):
        samples = path(horizon, step, seed)
        theirs += probed(samples, resamples, seed, (ALPHA,))
        monitor = BufferMonitor(1.0)
        monitor.update_many(*samples)
        ours.append(monitor.phi(ALPHA))
    return [name, horizon, step, resamples, *scores(theirs), *scores(ours)]


def run() -> str:
    draw()
    header = ["Figure", "T", "Δ", "K", "Probes: error", "covered", "`ok`"]
    header += ["`auto`: error", "covered", "`ok`"]
    return f"""## The study of Nieman, Mandjes and Ravner

The input is the paper's Gamma plus inverse Gaussian process, at load {QUEUE.load:.6f}, probed at
the rate ξ = 1 by `ProbeEstimator`.

![Estimates of the exponent in the settings of the paper's Figures 2 to 4](images/probe-paper.png)

Each figure shows one path. The table repeats its setting on {RUNS} paths, and gives the relative
RMS error at α = {ALPHA:g}, how often the 95% interval covers, and how often the status is `ok`.
`auto` is `BufferMonitor.phi` on the same samples. Traces this short hold few busy periods, so the
status is often `warming_up`.

{table(header, [row(*setting) for setting in SETTINGS])}"""


if __name__ == "__main__":
    print(run())
