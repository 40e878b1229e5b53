"""What the questions about one window share."""

from functools import cached_property

from ..estimate import Check, Status
from .answers import Objection, doubt
from .checks import Checks
from .growth import Growth, find_growth
from .tail import Tail, fit_tail
from .window import Window

# An interval from fewer blocks, steps or cycles than these is not to be relied on.
_FEWEST_BLOCKS = 5
_FEWEST_STEPS = 100
FEWEST_CYCLES = 30
# A surge began within this share of the window, and still has this share of its height.
_RECENT_SHARE, _NEAR = 0.03, 0.8

OVERLOADED = Objection(
    Status.OVERLOADED,
    "The backlog keeps growing, so there is no steady state; shed load or add capacity.",
)
_SURGE = doubt(
    "The backlog has just risen to a record, which may be the start of an overload; watch it."
)
FEW_SAMPLES = Objection(Status.WARMING_UP, "There are too few samples so far; let it run longer.")
FEW_CYCLES = Objection(
    Status.WARMING_UP,
    "The backlog has risen and fallen too few times so far; let it run longer or widen the window.",
)


class Analysis:
    """A window in which the level moved, with its checks and fits, each made once."""

    def __init__(self, window: Window) -> None:
        self.window = window
        self.checks = Checks(window)

    @cached_property
    def growth(self) -> Growth | None:
        """The backlog's drift, if it keeps growing and is free to."""
        return None if self.checks.ceiling.passed is False else find_growth(self.window)

    @cached_property
    def tail(self) -> Tail:
        """The default estimate of the whole tail."""
        return fit_tail(self.window, self.checks)

    @cached_property
    def state(self) -> Objection | None:
        """What stands against every answer: a ceiling, overload, or too few samples."""
        if reason := self.checks.ceiling.reason:
            return Objection(Status.SATURATED, reason)
        if self.growth:
            return OVERLOADED
        return self.shortage

    @cached_property
    def surge(self) -> Objection | None:
        """An objection if the backlog has just risen to a record, as an overload's start would."""
        window = self.window
        recent = window.carry["cycle_time"] < _RECENT_SHARE * window.duration[0]
        record = window.carry["peak"] - window.floor >= window.highest
        return _SURGE if recent and record and window.height > _NEAR * window.highest else None

    @property
    def bunching(self) -> Objection | None:
        """An objection to samples in bunches. Repeats and a new step do shares of time no harm."""
        return first_doubt(self.checks.sampling) if self.checks.bunched else None

    @property
    def shortage(self) -> Objection | None:
        """An objection if there is too little data for any interval."""
        window = self.window
        short = window.sums["steps"][0] < _FEWEST_STEPS or window.jackknife.degrees < _FEWEST_BLOCKS
        return FEW_SAMPLES if short else None


def first_doubt(*checks: Check) -> Objection | None:
    """Give the first of the checks that failed, as an objection."""
    return doubt(next((check.reason for check in checks if check.reason), None))
