"""From one interval's sums to the next interval's share.

The share is a target load over the offered load. The target is the most load whose chance of
taking the present backlog over the limit is small enough. Levels are in seconds of draining.
"""

from dataclasses import asdict, dataclass, field
from typing import Self

from ..state import Tree
from .budget import Budget
from .effect import Effect
from .intervals import Interval
from .jobs import JobFit
from .load import OfferedLoad
from .risk import safe_load, steady_load

# The share of the target that the model may spend. The rest is for what it cannot foresee.
_RISK = 0.4
# The backlog is steered no higher than this share of the limit. More would gain almost no
# throughput, and would use up the room that a rise in the load needs.
_RESERVE = 0.3
# Standard errors added to the offered load.
_MARGIN = 0.5
# While the queue has work, the load planned for falls by at most this factor an interval.
_EASING = 2.0
# A queue that is empty for this share of an interval has no work to speak of.
_IDLE = 0.9
# An empty queue is always offered this load, or nothing more would be learned. An interval
# with under half of it would show only noise, so that is rounded to nothing.
_PROBE = 0.05


@dataclass(slots=True)
class Policy:
    """All that is known of the traffic, and the share that follows from it."""

    limit: float
    probability: float
    interval: float
    jobs: JobFit
    offered: OfferedLoad = field(default_factory=OfferedLoad)
    budget: Budget = field(default_factory=Budget)
    effect: Effect = field(default_factory=Effect)
    share: float = 1.0
    level: float = 0.0
    target_load: float | None = None
    planned_load: float = 0.0  # The offered load that the share was sized for.
    intervals: int = 0

    @classmethod
    def start(cls, limit: float, probability: float, interval: float) -> Self:
        """Begin with no knowledge, admitting everything."""
        return cls(limit, probability, interval, JobFit.guess(limit, interval))

    @property
    def horizon(self) -> float:
        """How far to look ahead. Frequent decisions look further, which keeps the share smooth."""
        return max(self.interval, self.limit / 2)

    def learn(self, seen: Interval) -> None:
        """Take in an interval during which `share` was in force."""
        self.intervals += 1
        self.budget.add(seen, self.limit, self.probability, self.horizon)
        self.effect.add(seen, self.share * self.planned_load if self.share < 1 else 1.0)
        if self.share == 0:
            return
        load = self.share * self.offered.value
        if self.offered.known and load >= _PROBE / 2 and not self.effect.missing(self.limit):
            self.jobs.add(seen, load)
        self.offered.add(seen, self.share, self.jobs.size)
        self.planned_load = 0.0 if seen.idle > _IDLE * seen.span else self.planned_load / _EASING
        if seen.level >= self.limit:
            self.budget.blame(self.offered.value)

    def decide(self, level: float) -> None:
        """Choose the share for an interval that starts at this level."""
        self.level = level
        offered = self.offered.value + _MARGIN * self.offered.error(self.jobs.size)
        if not self.offered.known:
            if level <= _RESERVE * self.limit and self.share == 1:
                return
            offered = 1 + level / self.interval  # It may all have come in the last interval.
        self.planned_load = max(self.planned_load, offered, self.budget.feared_load)
        self.target_load = target = self._target_load(level)
        self.share = target / self.planned_load if target < self.planned_load else 1.0

    def steady_share(self) -> float:
        """Give the share that meets the target at the last offered load, with no feedback."""
        if not self.offered.known:
            return self.share
        job = self.jobs.size * max(self.budget.caution, 1.0)
        target = max(steady_load(self.limit, job, _RISK * self.probability), _PROBE)
        offered = max(self.offered.value, self.budget.feared_load)
        return target / offered if target < offered else 1.0

    def _target_load(self, level: float) -> float:
        job, risk = self.jobs.size * self.budget.caution, _RISK * self.probability
        most = max(1 + (_RESERVE * self.limit - level) / self.horizon, 0.0)
        steady = max(steady_load(self.limit, job, risk), _PROBE)
        least = min(max(steady - level / self.horizon, 0.0), most)
        load = safe_load(self.limit, level, job, self.horizon, risk, least, most)
        return load if load >= _PROBE / 2 else 0.0

    def to_tree(self) -> Tree:
        """Give the state, for saving."""
        return asdict(self)

    @classmethod
    def from_tree(cls, tree: Tree) -> Self:
        """Carry on from `to_tree`."""
        parts = {"jobs": JobFit, "offered": OfferedLoad, "budget": Budget, "effect": Effect}
        return cls(**tree | {name: part(**tree[name]) for name, part in parts.items()})
