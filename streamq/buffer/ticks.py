"""The change detector's loops: levels averaged into ticks, and ticks ranked against a reference."""

import numpy as np

from ..arguments import Floats
from ..compiled import kernel

# Ticks are ranked against this many quantiles of the reference.
QUANTILES = 16
# The latest ticks, in which a shift must show.
RECENT_TICKS = 64
# Means this close are tied: they differ by rounding alone.
TIED = 1e-12
# A tick's samples are dealt into this many sums in turn. They add side by side, and in an order
# that chunking cannot change. A tick's length is a multiple of it.
LANES = 4
# The running state: the lanes, the open tick's samples, and the cumulative sums up and down.
FILLED, UP, DOWN = range(LANES, LANES + 3)
# A reference's rule. A tick's score is (rank − centre) / spread, and `MEAN` is the mean level.
CENTRE, SPREAD, ALLOWANCE, THRESHOLD, MEAN = range(5)


@kernel
def rank(tick: float, quantiles: Floats) -> int:
    """Count the quantiles below a tick, less those above it."""
    total, low, high = 0, tick * (1 - TIED), tick * (1 + TIED)
    for k in range(QUANTILES):
        total += int(quantiles[k] < low) - int(quantiles[k] > high)
    return total


@kernel
def rank_moments(ticks: Floats, quantiles: Floats) -> tuple[float, float, float]:
    """Give the ranks' mean, standard deviation and correlation between neighbours."""
    total = squares = moves = 0
    previous = rank(ticks[0], quantiles)
    for tick in ticks:
        present = rank(tick, quantiles)
        total, squares = total + present, squares + present * present
        moves, previous = moves + (present - previous) ** 2, present
    mean = total / len(ticks)
    variance = squares / len(ticks) - mean * mean
    return mean, np.sqrt(variance), 1 - moves / (len(ticks) - 1) / (2 * variance)


@kernel
def fold(
    levels: Floats,
    size: int,
    ticks: Floats,
    count: int,
    rolling: bool,
    running: Floats,
    quantiles: Floats,
    rule: Floats,
) -> tuple[int, int, bool]:
    """Average levels into ticks until they end, a sum passes the threshold, or `ticks` is full.

    When `rolling`, full ticks are cut back to the recent ones instead. Gives the samples used, the
    ticks now held, and whether it stopped early.
    """
    a, b, c, d = running[0], running[1], running[2], running[3]
    filled, up, down = int(running[FILLED]), running[UP], running[DOWN]
    centre, scale, allowance = rule[CENTRE], 1 / rule[SPREAD], rule[ALLOWANCE]
    used, paused, weight = 0, False, 1 / size
    while used < len(levels) and not paused:
        taken = min(len(levels) - used, size - filled)
        # Unsigned indices spare the test for negative ones.
        i, stop = np.uint64(used), np.uint64(used + taken)
        while i + np.uint64(LANES) <= stop:
            a += levels[i] * weight
            b += levels[i + np.uint64(1)] * weight
            c += levels[i + np.uint64(2)] * weight
            d += levels[i + np.uint64(3)] * weight
            i += np.uint64(LANES)
        while i < stop:
            a, b, c, d = b, c, d, a + levels[i] * weight
            i += np.uint64(1)
        used, filled = used + taken, filled + taken
        if filled == size:
            ticks[count] = tick = (a + b) + (c + d)
            a = b = c = d = 0.0
            score = (rank(tick, quantiles) - centre) * scale
            up, down = max(up + (score - allowance), 0.0), max(down - (score + allowance), 0.0)
            filled, count = 0, count + 1
            if rolling and count == len(ticks):
                for k in range(RECENT_TICKS):
                    ticks[k] = ticks[count - RECENT_TICKS + k]
                count = RECENT_TICKS
            paused = count == len(ticks) or max(up, down) > rule[THRESHOLD]
    running[0], running[1], running[2], running[3] = a, b, c, d
    running[FILLED], running[UP], running[DOWN] = filled, up, down
    return used, count, paused
