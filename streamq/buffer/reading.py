"""From a recorder to what can be said about it."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..estimate import Status
from .analysis import FEW_SAMPLES, Analysis
from .answers import Objection
from .recorder import Recorder
from .records import CARRY, FIRST_SUM, TALLY
from .summary import Summary
from .window import Window

_ALWAYS_EMPTY = Objection(
    Status.WARMING_UP,
    "The buffer has been empty at every sample; wait for a backlog, or sample more often.",
)
_NEVER_MOVED = Objection(
    Status.WARMING_UP, "The level has not moved at all; check that the source is being updated."
)


class Observed(NamedTuple):
    """The samples since the start, the latest time and level, and the window's levels."""

    samples: int
    time: float
    level: float
    max: float
    mean: float


# The caches below are shared, and keyed by the number of samples, so that thousands of monitors do
# not each keep their last analysis.
@lru_cache(maxsize=4)
def _snapshot(recorder: Recorder, samples: int) -> tuple[Recorder, list[Summary]]:
    started = recorder.started()
    return started, started.summaries()


def observe(recorder: Recorder, samples: int) -> Observed | None:
    """Give plain facts about a monitor that has taken so many samples."""
    if not samples:
        return None
    started, summaries = _snapshot(recorder, samples)
    carry = started.carry.view(CARRY)[0]
    tallies = np.array([summary.tally for summary in summaries]).view(TALLY)
    level, duration = float(carry["level"]), float(tallies["duration"].sum())
    mean = float(tallies["area"].sum()) / duration if duration else level
    return Observed(
        samples, float(carry["time"]), level, max(float(tallies["top"].max()), level), mean
    )


@lru_cache(maxsize=4)
def analyse(recorder: Recorder, samples: int, confidence: float) -> Analysis | Objection:
    """Line up the blocks of a monitor that has taken so many samples, or say why not."""
    started, summaries = _snapshot(recorder, samples)
    lasting = [summary for summary in summaries if summary.tally[FIRST_SUM] > 0]
    if not lasting:
        return FEW_SAMPLES
    window = Window(lasting, started.given, started.carry, confidence)
    if window.busy_share[0] > 0 and window.highest > window.lowest and window.busy_height > 0:
        return Analysis(window)
    if window.sums["steps"][0] < 10 or window.highest > window.lowest:
        return FEW_SAMPLES
    if window.highest and window.carry["cycle_change"] > 0:  # It rose to here, and stuck.
        return Analysis(window).state or _NEVER_MOVED
    return _NEVER_MOVED if window.blocks["high"].max() else _ALWAYS_EMPTY
