"""Poisson probe clocks, and the running sums of what their probes see.

A clock's i-th wait is a hash of the seed, the clock's number and i. It needs no generator to be
saved, and cannot depend on how the samples are chunked.
"""

import math

import numpy as np

from ..arguments import Floats
from ..compiled import kernel

# What is carried from sample to sample. `elapsed` leaves out outages, during which the clocks stop;
# `rounding` adds the squares of the steps over which the buffer became empty or busy.
TRACK = np.dtype(
    [
        (name, np.float64)
        for name in (
            *("samples", "level", "time", "elapsed", "step"),
            *("emptyings", "rounding", "busy", "longest_busy"),
        )
    ]
)
# A clock's row: its next probe's time, its probes, those that saw no backlog, the latest's level.
DUE, PROBES, EMPTY, LATEST = range(4)
# A clock's sums for each α: of exp(−αV), and the telescoped sum less its last term.
LAPLACE, TELESCOPED = range(2)

# An outage is this many typical steps, which are averaged over about so many samples.
_OUTAGE_STEPS, _STEP_MEMORY = 20, 16
# A step that would hold more probes than this is an outage too, which bounds the work a sample.
MOST_PROBES_A_STEP = 1000


@kernel
def _mix(x: np.uint64) -> np.uint64:
    """Scramble 64 bits, as SplitMix64 does (Steele, Lea and Flood, 2014)."""
    x = x + np.uint64(0x9E3779B97F4A7C15)
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


@kernel
def wait(seed: int, clock: int, probes: float) -> float:
    """Give the exponential time, of mean 1, that a clock waits after so many probes."""
    bits = _mix(_mix(_mix(np.uint64(seed)) + np.uint64(clock)) + np.uint64(probes))
    return -math.log((float(bits >> np.uint64(11)) + 0.5) / 2.0**53)


@kernel
def probe(
    levels: Floats,
    times: Floats,
    alphas: Floats,
    rate: float,
    seed: int,
    sampled_at_probes: bool,
    track_row: Floats,
    clocks: Floats,
    sums: Floats,
) -> None:
    """Give each probe up to the last sample's time the level of the sample nearest to it."""
    track = track_row.view(TRACK)[0]
    soonest = clocks[:, DUE].min()
    terms = np.empty((2, len(alphas)))
    for i in range(len(levels)):
        ends, step = (track.level, levels[i]), times[i] - track.time
        longest = MOST_PROBES_A_STEP / rate
        if track.samples > _STEP_MEMORY and track.step > 0:
            longest = min(longest, _OUTAGE_STEPS * track.step)
        if track.samples > 0 and step > 0:
            track.step += (min(step, longest) - track.step) / min(track.samples, _STEP_MEMORY)
        track.samples += 1
        track.level, track.time = levels[i], times[i]
        if track.samples == 1 or (step > longest and not sampled_at_probes):
            for k in range(len(clocks)):
                for a in range(len(alphas)):
                    closed = math.exp(-alphas[a] * clocks[k, LATEST])
                    sums[k, TELESCOPED, a] += closed - math.exp(-alphas[a] * levels[i])
                clocks[k, LATEST] = levels[i]
            continue
        track.elapsed += step
        track.busy = track.busy + step if levels[i] > 0 else 0.0
        track.longest_busy = max(track.longest_busy, track.busy)
        if (ends[0] == 0) != (ends[1] == 0):
            track.emptyings += ends[1] == 0
            track.rounding += step * step
        if sampled_at_probes:
            soonest = clocks[0, DUE] = track.elapsed
        if soonest > track.elapsed:
            continue
        for a in range(len(alphas)):
            terms[0, a], terms[1, a] = (
                math.exp(-alphas[a] * ends[0]),
                math.exp(-alphas[a] * ends[1]),
            )
        soonest = math.inf
        for k in range(len(clocks)):
            while clocks[k, DUE] <= track.elapsed:
                nearest = int(clocks[k, DUE] >= track.elapsed - step / 2)
                for a in range(len(alphas)):
                    sums[k, LAPLACE, a] += terms[nearest, a]
                clocks[k, PROBES] += 1
                clocks[k, EMPTY] += ends[nearest] == 0
                clocks[k, LATEST] = ends[nearest]
                clocks[k, DUE] += wait(seed, k, clocks[k, PROBES]) / rate
                if sampled_at_probes:
                    break
            soonest = min(soonest, clocks[k, DUE])
