"""Whether the blocks of a window look alike."""

import numpy as np

from ..arguments import Floats
from .load import dispersions
from .window import Window

_FEWEST_BLOCKS = 10
_FEWEST_CYCLES = 50
# The blocks' input may scatter this many times as much as spans of an eighth of a block predict.
_MOST_SCATTER, _SPANS = 3.0, 160
# The number of high peaks in a block may vary this many times as much as a Poisson count.
_MOST_OVERDISPERSION = 3.0
# One block may hold this share of the time at high levels.
_MOST_IN_ONE_BLOCK = 0.6
# Von Neumann's ratio is 2 for independent blocks, and below this for a step or a trend.
_LEAST_RATIO = 0.7


def is_steady(window: Window, threshold: int) -> bool | None:
    """Compare the blocks' input, idle time, and peaks that reached the bucket `threshold`."""
    if window.jackknife.degrees < _FEWEST_BLOCKS:
        return None
    durations = window.blocks["duration"]
    if window.rate and not window.resampled:
        usable = int((window.sums["spans"][0] >= _SPANS).sum())
        work = window.blocks["change"] + window.rate * (durations - window.block_idle)
        residuals = _residuals(work, durations)
        if usable and residuals.var(ddof=1) > _MOST_SCATTER * dispersions(window)[0, :usable].max():
            return False
        if _drifts(residuals):
            return False
    if window.cycles < _FEWEST_CYCLES:
        return True if window.rate else None
    peaks, shares = window.block_clusters[:, threshold], window.survival[:, threshold]
    if peaks.sum() >= _FEWEST_CYCLES / 2 and shares.min() < (1 - _MOST_IN_ONE_BLOCK) * shares[0]:
        return False
    poisson = peaks.sum() / durations.sum()
    if _residuals(peaks, durations).var(ddof=1) > _MOST_OVERDISPERSION * poisson:
        return False
    return bool(window.rate) or not _drifts(_residuals(window.block_idle, durations))


def _residuals(amounts: Floats, durations: Floats) -> Floats:
    """Give each block's departure from the common rate, scaled to a common variance."""
    return np.asarray((amounts - amounts.sum() / durations.sum() * durations) / np.sqrt(durations))


def _drifts(residuals: Floats) -> bool:
    steps = np.diff(residuals)
    return bool(steps @ steps < _LEAST_RATIO * (residuals @ residuals))
