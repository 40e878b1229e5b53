"""Real recordings with the pairing hidden, against Little's law and matching in order."""

from collections import Counter

import matplotlib.pyplot as plt
import numpy as np

from benchmarks.common import IMAGES, TRACES, table
from benchmarks.service_cases import cdf_error, watch
from streamq import ServiceMonitor
from streamq.arguments import Floats

TITLE = "## Service times in real data"
SINGLE = {
    "nyc_green_taxi": ("Green taxis, New York", "0.05"),
    "nyc_flights": ("Flights from New York", "0.06"),
    "nasa_ipsc_jobs": ("Batch jobs, NASA Ames", "0.07 or `doubtful`"),
    "callcentre_bank_tandem": ("Call centre, whole call", ""),
}
CREDIT = """The recordings are by the NYC Taxi and Limousine Commission (March 2023), the US
Bureau of Transportation Statistics (2013), Nitzberg at NASA Ames (Parallel Workloads Archive), and
Guedj and Mandelbaum at the Technion (1999)."""


def load(name: str) -> Floats:
    """Give a recording's columns."""
    return np.loadtxt(TRACES / "trips" / f"{name}.csv.gz", delimiter=",", skiprows=1, unpack=True)


def judged(monitor: ServiceMonitor, times: Floats, node: int = 0) -> list[object]:
    """Give the CDF's largest error, and the median's status with the checks that failed."""
    status = monitor.quantile(0.5, node).status
    failed = Counter(c.name for c in monitor.checks() if c.passed is False and status != "ok")
    gap = cdf_error(lambda x: monitor.cdf(x, node).value, times)
    return [f"{gap:.3f}", f"`{status}`" + (f" ({', '.join(failed)})" if failed else "")]


def run() -> str:
    """Give the section."""
    if not (TRACES / "trips").is_dir():
        return f"{TITLE}\n\nNot measured: the public recordings are not beside the checkout."
    rng = np.random.default_rng(0)
    figure, panels = plt.subplots(1, 4, figsize=(10, 2.7), sharey=True, layout="constrained")
    shapes, means = [], []
    for axes, (file, (name, target)) in zip(panels, SINGLE.items(), strict=True):
        starts, ends = load(file)[:2]
        times, in_order = ends - starts, np.sort(np.sort(ends) - np.sort(starts))
        monitor = watch(starts, ends, until=np.inf)
        shuffled = watch(starts, starts + rng.permutation(times), until=np.inf)
        # Both rivals get the exact mean here, since every start and every end is in the file.
        little = in_order.mean()
        rivals = [
            cdf_error(lambda x, m=little: 1 - np.exp(-x / m), times),
            cdf_error(lambda x, s=in_order: s.searchsorted(x, "right") / len(s), times),
        ]
        ours = judged(monitor, times)
        shapes.append(
            [name, *ours, target, *(f"{r:.3f}" for r in rivals), judged(shuffled, times)[0]]
        )
        mean = monitor.mean()
        means.append([name, little, mean.value, f"`{mean.status}`"])
        x = np.geomspace(*np.quantile(times[times > 0], [0.03, 0.995]), 150)
        axes.semilogx(x, np.sort(times).searchsorted(x) / len(times), "black", label="truth")
        axes.semilogx(x, [monitor.cdf(v).value for v in x], "C1--", label="streamq")
        axes.semilogx(x, in_order.searchsorted(x) / len(times), "C0:", label="in order")
        axes.set_title(name, fontsize=10)
        axes.set_xlabel("seconds")
        axes.minorticks_off()
    panels[0].legend(frameon=False, fontsize=9)
    IMAGES.mkdir(parents=True, exist_ok=True)
    figure.savefig(IMAGES / "service-trips.png", dpi=100)
    plt.close(figure)

    starts, ends, middles, routed = load("callcentre_bank_tandem")[:4]
    moved = routed == 1
    tandem = watch(starts, ends[~moved], np.empty(0), ends[moved], until=np.inf)
    for node, times in enumerate([middles - starts, (ends - middles)[moved]]):
        row = [*judged(tandem, times, node), "0.07 or `doubtful`", None, None, None]
        shapes.append([f"Call centre, node {node} of 2", *row])
    header = ["Recording", "streamq", "Status", "Target", "Little", "In order", "Shuffled"]
    return f"""{TITLE}

Starts and ends are sorted apart, and no settings are used. The table gives the largest error of the
CDF. "Little" is an exponential law with the mean from Little's law, and "In order" matches first in
to first out. "Shuffled" is streamq again with the durations dealt out at random, which makes its
assumption true: the gap to the real figure is what dependence costs. These recordings also guided
the fit's smoothing and the checks' thresholds, so they are not held out.

{table(header, shapes)}

![The true and estimated CDFs of the four recordings](images/service-trips.png)

In the call centre the onward share is {tandem.routing(0).value:.3f} (truth {moved.mean():.3f}),
but more callers hang up under load, so the two nodes cannot be told apart.

For the mean alone, Little's law wins. It is exact when the record starts and ends empty, whatever
depends on what, and it counts the few taxi meters that run for a day. Its exponential law also wins
on the whole calls, whose durations happen to be close to exponential.

{table(["Recording", "Little's law (s)", "streamq (s)", "Status"], means)}

{CREDIT}"""


if __name__ == "__main__":
    print(run())
