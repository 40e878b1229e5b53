"""Section 7 of Wichelhaus and Langrock, and other chains."""

import matplotlib.pyplot as plt
import numpy as np

from benchmarks.common import IMAGES, table
from benchmarks.service_cases import covers, draws, error, lognormal, watch_chain, weibull
from streamq import ServiceMonitor
from streamq.simulate.network import Hawkes, Node, Poisson, paper_tandem

SEEDS = range(8000, 8020)
ROUTING_SEEDS = range(8100, 8300)
FREQUENCIES = np.linspace(0.2, 5, 25)
EXACT = np.array([rate / (rate + 1j * FREQUENCIES) for rate in (0.8, 3.0)])
METHODS = {
    "mixture": "`mixture` (default)",
    "matrix": "`matrix`, (19) and (39)",
    "diagonal": "`diagonal`, (27) and (28)",
    "counts": "`counts`, (40)",
}
ROUTING = {"counts": "(33), default", "ratio": "(29)", "least-squares": "(31)"}
QUICK, SLOW, SPREAD = draws(weibull(1.8, 0.7)), draws(lognormal(0.6, 2)), draws(weibull(0.9))
CHAINS = {
    "three nodes": [
        Node(QUICK, Hawkes(1, 0.5, 1), onward=0.7),
        Node(SLOW, Poisson(1.5), onward=0.5),
        Node(SPREAD, Poisson(1)),
    ],
    "feedback of 0.3 and 0.5": [
        Node(QUICK, Poisson(2), onward=0.6, feedback=0.3),
        Node(SPREAD, Poisson(2), feedback=0.5),
    ],
    "nobody joins later": [Node(QUICK, Poisson(4), onward=0.7), Node(SLOW)],
    "all move on": [Node(SLOW, Poisson(3), onward=1), Node(QUICK, Poisson(2))],
    "none moves on": [Node(QUICK, Poisson(3), onward=0), Node(SLOW, Poisson(2))],
}


def transforms(monitor: ServiceMonitor, method: str) -> np.ndarray:
    """Give the value and its interval's ends, by node and frequency."""
    found = [[monitor.transform(f, node, method) for f in FREQUENCIES] for node in (0, 1)]
    return np.moveaxis([[[e.value, e.low, e.high] for e in row] for row in found], -1, 0)


def paper_transforms() -> str:
    """Tabulate the error of G for both of the paper's settings."""
    rows = []
    for beta in ("small", "large"):
        monitors = [watch_chain(paper_tandem(beta), seed)[0] for seed in SEEDS]
        for method, name in METHODS.items():
            value, low, high = np.stack([transforms(m, method) for m in monitors], axis=1)
            errors = np.sqrt(np.mean(abs(value - EXACT) ** 2, axis=-1))
            inside = [(p(low) <= p(EXACT)) & (p(EXACT) <= p(high)) for p in (np.real, np.imag)]
            cells = [f"{own.mean():.3f} ({own.max():.3f})" for own in errors.T]
            rows.append([beta, name, *cells, f"{np.mean(inside):.0%}"])
        if beta == "small":
            rows.append([beta, "**Target** (default)", "0.065", "0.05", ""])
            plot(monitors[0])
    return table(["β", "Method", "First node", "Second node", "Covered"], rows)


def paper_routing() -> str:
    """Tabulate the experiment of the paper's Figure 9."""
    answers = {method: [] for method in ROUTING}
    for seed in ROUTING_SEEDS:
        monitor, _ = watch_chain(paper_tandem(), seed, duration=2_000)
        for method, found in answers.items():
            found.append(monitor.routing(0, method))
    rows = []
    for method, found in answers.items():
        values = np.array([e.value for e in found if e.value is not None])
        covered = np.mean([covers(e, 0.6) for e in found])
        rows.append(
            [f"`{method}`, {ROUTING[method]}", values.mean(), values.std(), f"{covered:.0%}"]
        )
    rows.append(["**Target**", 0.6, "", "90%"])
    return table(["Method", "Mean", "Standard deviation", "Covered"], rows)


def chains() -> str:
    """Tabulate each node's quantiles and onward share."""
    rows = []
    for name, chain in CHAINS.items():
        runs = [watch_chain(chain, seed) for seed in SEEDS]
        for place, node in enumerate(chain):
            times = node.sojourns(np.random.default_rng(0), 2_000_000)
            truths = {q: np.quantile(times, q) for q in (0.5, 0.9, 0.99)}
            asked = [[(m.quantile(q, place), x) for m, _ in runs] for q, x in truths.items()]
            errors = [f"{np.median([error(*pair) for pair in pairs]):.1%}" for pairs in asked]
            onward = [(m.routing(place), node.onward) for m, _ in runs]
            every = [pair for pairs in (*asked, onward) for pair in pairs]
            shares = np.mean([(covers(e, x), e.status == "ok") for e, x in every], axis=0)
            gap = float(np.median([abs(e.value - x) for e, x in onward]))
            rows.append([name, place, *errors, f"{gap:.4f}", *(f"{s:.0%}" for s in shares)])
    return table(["Chain", "Node", "p50", "p90", "p99", "Onward share", "Covered", "`ok`"], rows)


def plot(monitor: ServiceMonitor) -> None:
    """Draw the paper's Figure 7, with the default estimate added."""
    figure, grid = plt.subplots(2, 2, figsize=(8, 4.6), sharex=True, layout="constrained")
    paper, low, high = transforms(monitor, "diagonal")
    default = transforms(monitor, "mixture")[0]
    for node, row in enumerate(grid):
        for axes, part, name in zip(row, (np.real, np.imag), ("Re", "Im"), strict=True):
            axes.fill_between(FREQUENCIES, part(low[node]), part(high[node]), color="0.88")
            axes.plot(FREQUENCIES, part(paper[node]), color="0.5", label="(27), (28)")
            axes.plot(FREQUENCIES, part(EXACT[node]), color="black", label="exact")
            axes.plot(FREQUENCIES, part(default[node]), "--", color="C1", label="default")
            axes.set_title(f"{name} G, node {node}", fontsize=10)
    grid[0, 0].legend(frameon=False)
    figure.supxlabel("frequency (rad/s)", fontsize=10)
    IMAGES.mkdir(parents=True, exist_ok=True)
    figure.savefig(IMAGES / "service-paper.png", dpi=100)
    plt.close(figure)


def run() -> str:
    """Give the section."""
    return f"""## Service times in networks

The tandem of Wichelhaus and Langrock, Section 7, with Hawkes arrivals, T = 20,000 and no settings.
The table gives the RMS error of G over 0.2 ≤ λ ≤ 5: the mean of {len(SEEDS)} runs, and the worst in
brackets. Coverage is that of the 95% intervals for the real and imaginary parts.

{paper_transforms()}

![The transforms at both nodes for β small, in one run](images/service-paper.png)

The routing probability for β small, from {len(ROUTING_SEEDS)} runs with T = 2,000, as in Figure 9:

{paper_routing()}

Other chains, with T = 20,000. Errors are medians of {len(SEEDS)} runs, relative for quantiles and
absolute for the onward share. With feedback, the truth is the total time at the node.

{chains()}"""


if __name__ == "__main__":
    print(run())
