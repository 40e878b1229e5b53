"""The time spent over the limit, set against what the target allows.

Real traffic is burstier than the model. Overspending builds a debt, which makes the controller
plan for larger jobs than it has fitted. If overflows still recur, they come from bursts that no
feedback can catch, and it goes on to plan for the bursts' load even in a lull. This is the
integral term of the loop.
"""

import math
from dataclasses import dataclass

from .intervals import Interval

# The share of the allowance to aim at. Overflows are few, so their total needs a wide margin.
_AIM = 0.45
# Debt is counted in typical overflows. Each makes the planned job this much larger, in logarithms.
_GAIN = 0.17
_MOST_CREDIT, _MOST_DEBT = 2.0, 9.0
# Debt past this, which no single overflow can reach, moves the plan towards the bursts' load.
_RECURRING = 4.0
# Planning for a larger burst would leave next to nothing admitted between bursts.
_MOST_BURST = 100.0
# One unbroken overflow adds no more than this, so that an outage is not paid for ever after.
_MOST_AT_ONCE = 2.5
# The past fades over this many horizons: long enough to hold several overflows at a 1e-3 target.
_MEMORY = 10_000


@dataclass(slots=True)
class Budget:
    """`over` and `span` are fading sums of seconds. `charged` is the present overflow's debt."""

    debt: float = 0.0
    charged: float = 0.0
    over: float = 0.0
    span: float = 0.0
    burst: float = 1.0  # The highest offered load in a recent overflow.

    @property
    def caution(self) -> float:
        """The factor on the size of jobs."""
        return math.exp(_GAIN * min(self.debt, _RECURRING))

    @property
    def feared_load(self) -> float:
        """The least offered load to plan for: 0 unless overflows recur."""
        weight = (self.debt - _RECURRING) / (_MOST_DEBT - _RECURRING)
        return math.pow(self.burst, weight) if weight > 0 else 0.0

    @property
    def spent(self) -> float | None:
        """The recent share of time at or above the limit."""
        return self.over / self.span if self.span else None

    def add(self, seen: Interval, limit: float, probability: float, horizon: float) -> None:
        """Charge an interval's time over the limit, and credit its allowance."""
        kept = math.exp(-seen.span / (_MEMORY * horizon))
        self.burst **= kept
        self.over = kept * self.over + seen.over
        self.span = kept * self.span + seen.span
        typical = max(limit / 2, seen.step)  # Samples show no overflow shorter than their step.
        charge = min(seen.over / typical, _MOST_AT_ONCE - self.charged)
        self.charged = self.charged + charge if seen.level >= limit else 0.0
        debt = kept * self.debt + charge - _AIM * probability * seen.span / typical
        self.debt = min(max(debt, -_MOST_CREDIT), _MOST_DEBT)

    def blame(self, load: float) -> None:
        """Note the offered load that has taken the backlog over the limit."""
        self.burst = max(self.burst, min(load, _MOST_BURST))
