"""Accuracy and coverage of service times at one node, from events and from counters."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

from benchmarks import service_cases as cases
from benchmarks.common import IMAGES, table
from benchmarks.service_cases import DURATION, covers, error, lognormal, weibull
from streamq import ServiceMonitor
from streamq.arguments import Floats
from streamq.simulate.network import Sampler

SEEDS = range(7000, 7040)
SHARES = (0.5, 0.9, 0.99)
NAMES = ["p50", "p90", "p99"]
LAWS = {
    "Weibull, shape 0.7": weibull(0.7),
    "Weibull, shape 1": weibull(1.0),
    "Weibull, shape 2": weibull(2.0),
    "lognormal, σ = 0.4": lognormal(0.4),
    "lognormal, σ = 0.75": lognormal(0.75),
    "lognormal, σ = 1.2": lognormal(1.2),
}
# None of these is one of the components that the fit mixes.
OTHER_LAWS: dict[str, Sampler] = {
    "two modes": cases.bimodal,
    "uniform": lambda rng, count: rng.uniform(0.4, 1.6, count),
    "constant": lambda rng, count: np.ones(count),
    "Pareto, index 2.2": lambda rng, count: 0.55 * (1 + rng.pareto(2.2, count)),
    "log-logistic": cases.draws(stats.fisk(3, scale=0.83)),
    "exponential, cut off at 3": lambda rng, count: np.minimum(rng.exponential(1, count), 3),
    "3% are twelve times slower": lambda rng, count: (
        rng.gamma(3, 0.25, count) * np.where(rng.random(count) < 0.03, 12, 1)
    ),
}
STEADY = np.arange(0, DURATION, 0.2)
POLLS: dict[str, Callable[[cases.Rng, cases.Trips], ServiceMonitor]] = {
    "every 0.2": lambda rng, trips: cases.poll(trips, STEADY),
    "three restarts": lambda rng, trips: cases.poll(trips, STEADY, restarts=(3e3, 9e3, 14e3)),
    "5% of readings missed": lambda rng, trips: cases.poll(
        trips, STEADY[rng.random(len(STEADY)) > 0.05]
    ),
    "four holes of 300": lambda rng, trips: cases.poll(
        trips, STEADY[abs(STEADY % 5e3 - 2e3) > 150]
    ),
    "20% jitter": lambda rng, trips: cases.poll(trips, STEADY + rng.uniform(0, 0.08, len(STEADY))),
    "read 0.07 apart": lambda rng, trips: cases.poll(trips, STEADY, skew=0.07),
    "every 1 (too coarse)": lambda rng, trips: cases.poll(trips, STEADY[::5]),
}


def quantiles(monitor: ServiceMonitor, truths: Floats) -> list[tuple[float, bool, bool]]:
    """Give each quantile's error, whether it is covered, and whether it is ``ok``."""
    answers = zip(map(monitor.quantile, SHARES), truths, strict=True)
    return [(error(e, truth), covers(e, truth), e.status == "ok") for e, truth in answers]


def summary(results: list[list[tuple[float, bool, bool]]]) -> list[str]:
    """Give the median errors, then the shares covered and ``ok``."""
    errors, covered, fine = np.array(results).T
    shares = (" / ".join(f"{share:.0%}" for share in part.mean(1)) for part in (covered, fine))
    return [*(f"{value:.1%}" for value in np.median(errors, axis=1)), *shares]


def other_answers(monitor: ServiceMonitor, law: Any, scale: float) -> dict[str, bool]:
    """Say which of the other kinds of interval hold the truth."""
    points = law.ppf((np.arange(20_000) + 0.5) / 20_000)
    exact, frequency = np.exp(-1j * points).mean(), 1 / scale
    found = {
        "mean": covers(monitor.mean(), scale),
        "coherence": covers(monitor.coherence(frequency), abs(exact) ** 2),
    }
    for q in (0.1, 0.5, 0.9):
        found[f"cdf at p{100 * q:.0f}"] = covers(monitor.cdf(scale * law.ppf(q)), q)
    x, height = scale * law.median(), law.pdf(law.median()) / scale
    for method in ("mixture", "fourier"):
        found[f"density at p50, {method}"] = covers(monitor.density(x, method=method), height)
    for method in ("mixture", "matrix"):
        g = monitor.transform(frequency, method=method)
        found[f"transform, {method}, real part"] = g.low.real <= exact.real <= g.high.real
        found[f"transform, {method}, imaginary part"] = g.low.imag <= exact.imag <= g.high.imag
    return found


def plain_laws() -> tuple[str, str]:
    """Tabulate the quantiles by law, and the other intervals over all laws."""
    rows, others = [], defaultdict(list)
    for place, (name, law) in enumerate(LAWS.items()):
        results = []
        for seed in SEEDS:
            rng = np.random.default_rng([seed, place])
            scale, present = 10 ** rng.uniform(-6, 5), 2 * 25 ** rng.random()
            starts, ends = cases.independent(rng, cases.draws(law), present)
            monitor = cases.watch(scale * starts, scale * ends, until=scale * DURATION)
            results.append(quantiles(monitor, scale * law.ppf(SHARES)))
            for kind, covered in other_answers(monitor, law, scale).items():
                others[kind].append(covered)
        rows.append([name, *summary(results)])
    rows.append(["**Target**", "2%", "4%", "12%", "85% each", ""])
    return (
        table(["Law", *NAMES, "Covered", "`ok`"], rows),
        table(["Answer", "Covered"], ([kind, f"{np.mean(c):.0%}"] for kind, c in others.items())),
    )


def other_laws() -> str:
    """Tabulate the quantiles of laws that the fit can only approach."""
    rows = []
    for name, service in OTHER_LAWS.items():
        truths = np.quantile(service(np.random.default_rng(0), 4_000_000), SHARES)
        trips = (cases.independent(np.random.default_rng(s), service, 5) for s in SEEDS[:20])
        rows.append([name, *summary([quantiles(cases.watch(*both), truths) for both in trips])])
    return table(["Law", *NAMES, "Covered", "`ok`"], rows)


def counters() -> str:
    """Tabulate the quantiles from two counters, over all the plain laws."""
    rows = []
    for name, read in POLLS.items():
        results = []
        for seed, law in zip(SEEDS, 4 * list(LAWS.values()), strict=False):
            rng = np.random.default_rng(seed)
            trips = cases.independent(rng, cases.draws(law), 2 * 25 ** rng.random())
            results.append(quantiles(read(rng, trips), law.ppf(SHARES)))
        rows.append([name, *summary(results)])
    rows.append(["**Target** (every 0.2)", "5%", "5%", "", "", ""])
    return table(["Readings", *NAMES, "Covered", "`ok`"], rows)


def plot_modes() -> None:
    """Draw the density of the law with two modes."""
    starts, ends = cases.independent(np.random.default_rng(SEEDS[0]), cases.bimodal, 10)
    monitor, x = cases.watch(starts, ends), np.linspace(0, 3.5, 200)
    value, low, high = np.array([[e.value, e.low, e.high] for e in map(monitor.density, x)]).T
    figure, axes = plt.subplots(figsize=(7, 2.8), layout="constrained")
    axes.hist(ends - starts, 100, range=(0, 3.5), density=True, color="0.82", label="hidden times")
    axes.fill_between(x, low, high, alpha=0.3, label="95% interval")
    axes.plot(x, value, label="estimate")
    axes.set(xlabel="time (s)", ylabel="density", xlim=(0, 3.5))
    axes.legend(frameon=False)
    IMAGES.mkdir(parents=True, exist_ok=True)
    figure.savefig(IMAGES / "service-modes.png", dpi=100)
    plt.close(figure)


def run() -> str:
    """Give the section."""
    plot_modes()
    by_law, by_answer = plain_laws()
    return f"""## Service times at one node

Each run lasts 20,000 mean service times, starts with the system occupied, and uses no settings. Its
mean is drawn from 1 µs to a day, and the number in service from 2 to 50. Errors are medians over
{len(SEEDS)} runs; shares are for p50 / p90 / p99, with 95% intervals.

{by_law}

The other intervals, over all those runs (densities at the median, frequencies at 1 / mean):

{by_answer}

Laws of other shapes, with 5 arrivals a second and 20 runs each. A small slow group is placed only
roughly, so its p99 is the least certain.

{other_laws()}

![The estimated density of a law with two modes, over the hidden times](images/service-modes.png)

From two cumulative counters, with a mean of 1 and four runs of each law in the first table:

{counters()}"""


if __name__ == "__main__":
    print(run())
