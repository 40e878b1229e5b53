"""Ways in which samples can hide the time that a buffer is idle, or overstate it."""

from .load import best_load
from .window import Window

# A load above this is suspect if it leaves less than this share of the expected spare capacity,
# once the trace is so many relaxation times long.
_NEARLY_FULL, _LEAST_SPARE, _SETTLING = 0.95, 0.3, 200
# A height is next to nothing below these shares of a step's drain and of the usual height.
_TINY_DRAIN, _TINY_HEIGHT = 0.05, 0.01
# A draining level passes through those in a twentieth of a step. It lingers from this many a cycle.
_LINGERING_STEPS = 1.0


def hides_idle_time(window: Window) -> bool:
    """Tell whether the load looks near 1, though a queue so loaded would wander much further.

    By Pollaczek and Khinchine, the spare capacity is the input's variance over twice the mean
    level.
    """
    if not window.rate:
        return bool(window.busy_share[0] > _NEARLY_FULL)
    spare = 1 - best_load(window)[0]
    mean = window.busy_height * window.busy_share[0] - window.lowest
    squares = window.sums["change_squares"][0]
    expected = squares / window.duration[0] / (2 * mean) / window.rate
    settled = squares > _SETTLING * mean**2
    return bool(settled and spare < min(1 - _NEARLY_FULL, _LEAST_SPARE * expected))


def lingers(window: Window) -> bool:
    """Tell whether the level creeps towards the floor, as a smoothed gauge does."""
    if not window.rate:
        return False
    tiny = min(_TINY_DRAIN * window.rate * window.step, _TINY_HEIGHT * window.busy_height)
    share = window.busy_share[0] - window.levels.average(window.levels.share_above(tiny))[0]
    return bool(share * window.sums["steps"][0] > _LINGERING_STEPS * window.cycles)


def rounded_away(window: Window) -> float:
    """Bound the share of time in which a steadily draining level was rounded down to zero."""
    if not window.is_counted or window.margin > window.edges[1]:
        return 0.0
    return float(window.survival[0, 1] - window.survival[0, 2:3].sum())
