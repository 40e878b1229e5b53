"""Repeat the experiments in Section 7 of Wichelhaus and Langrock (2012).

Two nodes with exponential service are fed by Hawkes processes, and 60% of those who finish at the
first move on to the second. Only arrivals from outside and departures to outside are seen.

    python examples/service_tandem.py [--runs 200] [--plot tandem.png]
"""

import argparse

import numpy as np

from streamq import ServiceMonitor
from streamq.service.estimators import ChainModel
from streamq.service.periodogram import smoothed_periodogram
from streamq.simulate.network import paper_tandem, simulate_network

DURATION = 20_000
FREQUENCIES = np.linspace(0.2, 5, 49)
EXACT = [rate / (rate + 1j * FREQUENCIES) for rate in (0.8, 3.0)]


def paper_model(trace, duration, frequencies):
    """Set up the paper's estimators: the triangular kernel, with a bandwidth of order T^-0.25."""
    labels = 2 * trace.nodes + (trace.changes < 0)
    streams = [trace.times[labels == label] for label in range(4)]
    spectrum = smoothed_periodogram(streams, duration, frequencies, 3 * duration**-0.25)
    return ChainModel(spectrum, np.bincount(labels))


def transforms(beta):
    """Estimate G at both nodes (Figures 5 to 8), as the paper does and as the monitor does."""
    trace = simulate_network(paper_tandem(beta), DURATION, seed=1, warm_up=200)
    model = paper_model(trace, DURATION, FREQUENCIES)
    monitor = ServiceMonitor(nodes=2)
    monitor.update_many(trace.changes, trace.times, trace.nodes)
    return {
        "(27), (28)": [model.transform(node, "diagonal")[0] for node in (0, 1)],
        "(40)": [model.transform(node, "counts")[0] for node in (0, 1)],
        "ServiceMonitor": [
            np.array([monitor.transform(f, node).value for f in FREQUENCIES]) for node in (0, 1)
        ],
    }


def routing(runs, duration=2_000):
    """Estimate the routing probability many times over (Figure 9)."""
    found = {"(29)": [], "(31)": [], "(33)": []}
    for seed in range(runs):
        trace = simulate_network(paper_tandem("small"), duration, seed, warm_up=200)
        model = paper_model(trace, duration, np.linspace(0.1, 0.9, 5))
        found["(29)"].append(model.routing(0, "ratio"))
        found["(31)"].append(model.routing(0, "least-squares"))
        found["(33)"].append(model.routing(0, "counts"))
    return found


def plot(curves, shares, path):
    """Draw G for both settings, and the histograms of the routing probability."""
    import matplotlib.pyplot as plt

    figure, rows = plt.subplots(3, 4, figsize=(13, 8), layout="constrained")
    for row, (beta, estimates) in zip(rows, curves.items(), strict=False):
        for place, axes in enumerate(row):
            node, part = place // 2, (np.real, np.imag)[place % 2]
            axes.plot(FREQUENCIES, part(EXACT[node]), "black", label="exact")
            for name, values in estimates.items():
                axes.plot(FREQUENCIES, part(values[node]), "--", label=name)
            axes.set(title=f"β {beta}: {('Re', 'Im')[place % 2]} G, node {node}", xlabel="λ")
    for axes, (name, values) in zip(rows[2], shares.items(), strict=False):
        axes.hist(values, bins=30, range=(0.52, 0.68))
        axes.set_title(f"routing by {name}")
    rows[2, 3].legend(*rows[0, 0].get_legend_handles_labels(), loc="center")
    rows[2, 3].set_axis_off()
    figure.savefig(path)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=200, help="runs for the routing probability")
    parser.add_argument("--plot", metavar="FILE", help="draw the figures (needs matplotlib)")
    options = parser.parse_args()

    curves = {beta: transforms(beta) for beta in ("large", "small")}
    print("RMS error of G over 0.2 <= frequency <= 5, at node 0 and node 1")
    for beta, estimates in curves.items():
        for name, values in estimates.items():
            first, second = np.sqrt(np.mean(abs(np.subtract(values, EXACT)) ** 2, axis=1))
            print(f"  beta {beta}  {name:15} {first:.3f}  {second:.3f}")
    shares = routing(options.runs)
    print(f"Routing probability (truth 0.6): mean and standard deviation of {options.runs} runs")
    for name, values in shares.items():
        print(f"  {name}  {np.mean(values):.3f}  {np.std(values):.3f}")
    if options.plot:
        plot(curves, shares, options.plot)


if __name__ == "__main__":
    main()
