"""The accuracy of the load, the Lévy exponent, and the jobs' rate and sizes."""

import numpy as np

from benchmarks.common import ROOT, table
from benchmarks.scoring import coverage, median_error, monitors, share_ok
from streamq import BufferMonitor, ProbeEstimator
from streamq.simulate import MG1

ALPHA = 1.5
SEEDS = range(50_000, 50_300)
GRIDS = (0.1, 0.5, 2, 5)


def rms(estimates, truth):
    return float(np.sqrt(np.mean([(estimate.value / truth - 1) ** 2 for estimate in estimates])))


def exponent_row(queue, step):
    probed, exponents, loads = [], [], []
    for seed in SEEDS:
        trace = queue.sample(6000, step, seed)
        probes, monitor = ProbeEstimator(ALPHA, 1.0, seed=seed), BufferMonitor(1.0)
        probes.update_many(*trace)
        monitor.update_many(*trace)
        probed.append(probes.phi(ALPHA))
        exponents.append(monitor.phi(ALPHA))
        loads.append(monitor.load())
    truth = queue.phi(ALPHA)
    error = rms(exponents, truth)
    scores = [f"{error:.2%}", error / rms(probed, truth), coverage(exponents, truth)]
    return [queue.jobs, queue.load, step, *scores, share_ok(exponents), coverage(loads, queue.load)]


def jobs_row(queue, sizes, shares):
    watched = list(monitors(queue, SEEDS[:60]))
    rates = [monitor.arrival_rate() for monitor in watched]
    cdfs = [[monitor.job_size_cdf(size) for size in sizes] for monitor in watched]
    worst = max(abs(e.value - share) for cdf in cdfs for e, share in zip(cdf, shares, strict=True))
    covered = np.mean(
        [e.low <= share <= e.high for cdf in cdfs for e, share in zip(cdf, shares, strict=True)]
    )
    largest = max(abs(rate.value / queue.load - 1) for rate in rates)
    scores = [median_error(rates, queue.load), f"{largest:.1%}", coverage(rates, queue.load)]
    return [queue.jobs, queue.load, *scores, worst, f"{covered:.0%}"]


def jobs_rows():
    sizes = np.array([0.2, 0.5, 0.8, 1.2, 2, 3.5])
    for load in (0.5, 0.8):
        yield jobs_row(MG1(load), sizes, 1 - np.exp(-sizes))
        queue = MG1(load, "two-point")
        drawn = queue.arrivals(2e6, seed=0)[1]
        yield jobs_row(queue, sizes, [np.mean(drawn <= size).round(2) for size in sizes])


def kernel_sentence():
    path = ROOT / "examples" / "tbf_backlog.csv.gz"
    times, levels = np.loadtxt(path, delimiter=",", skiprows=1).T
    monitor = BufferMonitor(125_000)
    monitor.update_many(levels, times)
    load = monitor.load()
    return (
        f"The recording of a Linux traffic shaper in `examples/` ran at load 0.715, yet holds "
        f"packets in only {np.mean(levels > 0):.0%} of its samples. With the drain rate given, the "
        f"load is {load.value:.3f} ({load.low:.3f} to {load.high:.3f}), `{load.status}`. The "
        "target is an interval that covers 0.715 and is at most 0.3 wide. The method for a drain "
        "that moves in packets was developed on this recording."
    )


def run() -> str:
    queues = [MG1(load, jobs) for jobs in ("exponential", "gamma") for load in (0.5, 0.95)]
    rows = [exponent_row(queue, step) for queue in queues for step in GRIDS]
    exponent = ["jobs", "load", "step", "RMS error", "÷ probes'", "covered", "`ok`", "load covered"]
    jobs = ["jobs", "load", "rate: median error", "largest", "covered", "CDF: largest", "covered"]
    return f"""## Load, Lévy exponent and jobs

`phi({ALPHA})` and `load()` from 6,000 mean job times, {len(SEEDS)} seeds a row, beside the probe
estimator (8) with one probe a mean job time. The targets are 0.9 of its RMS error at load 0.5, 0.4
of it at load 0.95, and intervals that cover 90–99%.

{table(exponent, rows)}

`arrival_rate()` and `job_size_cdf(x)` at six sizes, from 100,000 mean job times sampled every 0.5,
60 seeds a row. The targets are 5% for the rate and 0.05 for the CDF.

{table(jobs, jobs_rows())}

{kernel_sentence()}"""


if __name__ == "__main__":
    print(run())
