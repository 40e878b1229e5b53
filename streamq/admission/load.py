"""The offered load, from the work that each share let in: precise when steady, quick on a change.

By work balance, what came in is the rise in the backlog plus the time spent busy. Work and
exposure (share × time) are summed with several lengths of memory, and their ratio in the longest
is the estimate. When a short memory disagrees with it by more than noise explains, the load has
changed: the short memory becomes the estimate, and the search for a change starts afresh.
"""

import math
from dataclasses import dataclass, field

from .intervals import Interval

# No more is believed, so that a share which nobody applies cannot shrink without end.
MOST_LOAD = 1e5

# In intervals. The longest makes the estimate's error small beside one interval's own noise.
_MEMORIES = (1, 2, 4, 8, 16, 32, 64, 256)
_KEPT = tuple(1 - 1 / memory for memory in _MEMORIES)
# Standard deviations that count as a change. A false rise costs a little throughput, and a false
# fall risks the limit, so a fall needs more proof.
_RISE, _FALL = 3.0, 3.5
# Noise is reckoned as at least that of this load, and of a queue empty for this share of the time.
# Below them, jobs and empty samples are too rare for their sums to be near normal.
_LEAST_LOAD, _LEAST_EMPTY = 0.3, 0.03


def _zeros() -> list[float]:
    return [0.0] * len(_MEMORIES)


@dataclass(slots=True)
class OfferedLoad:
    """Running sums for each memory. Work is in seconds of draining."""

    work: list[float] = field(default_factory=_zeros)
    exposure: list[float] = field(default_factory=_zeros)
    noise: list[float] = field(default_factory=_zeros)  # Variance of `work` over twice the job.

    def __post_init__(self) -> None:
        if not len(self.work) == len(self.exposure) == len(self.noise) == len(_MEMORIES):
            raise ValueError("the offered load needs one sum for each memory")

    @property
    def known(self) -> bool:
        """Whether any work has had the chance to come in."""
        return self.exposure[-1] > 0

    @property
    def value(self) -> float:
        """Offered work over drain capacity. Until it is known, it is taken to be 1."""
        if not self.known:
            return 1.0
        return min(max(self.work[-1] / self.exposure[-1], 0.0), MOST_LOAD)

    def error(self, job: float) -> float:
        """Give the standard error of `value`."""
        return math.sqrt(2 * job * self.noise[-1]) / self.exposure[-1] if self.known else 0.0

    def add(self, seen: Interval, share: float, job: float) -> None:
        """Add an interval with a share above zero, and forget the past if the load has changed."""
        known, before = self.known, self.value
        exposure = share * seen.span
        work = seen.level - seen.start_level + seen.span - seen.idle
        work = min(max(work, -MOST_LOAD * exposure), 2 * MOST_LOAD * exposure)
        # The arrivals vary, and so does the idle time when it is judged from few samples.
        load = share * before
        busy = min(load, 1.0)
        sampling = max(1 - busy, _LEAST_EMPTY) * busy * seen.step / (2 * job)
        noise = seen.span * (max(load, _LEAST_LOAD) + sampling)
        for i, kept in enumerate(_KEPT):
            self.work[i] = kept * self.work[i] + work
            self.exposure[i] = kept * self.exposure[i] + exposure
            self.noise[i] = kept * kept * self.noise[i] + noise
        # One empty sample may have caught a mere instant, so it is no proof of a fall.
        changed = self._changed(before, job, min(seen.step / 2, seen.idle)) if known else None
        if changed is not None:
            for sums in (self.work, self.exposure, self.noise):
                sums[:] = [*_zeros()[1:], sums[changed]]

    def _changed(self, load: float, job: float, slack: float) -> int | None:
        """Find the memory that most clearly contradicts a load, if any does."""
        strongest, changed = 1.0, None
        for i in range(len(_KEPT) - 1):
            excess = self.work[i] - load * self.exposure[i]
            proof = excess / _RISE if excess > 0 else (-excess - slack) / _FALL
            strength = proof / math.sqrt(2 * job * self.noise[i])
            if strength > strongest:
                strongest, changed = strength, i
        return changed
