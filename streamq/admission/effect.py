"""Whether cutting the share brings the backlog down, as everything else here assumes."""

from dataclasses import dataclass

from .intervals import Interval

# The backlog has answered once it is under this share of its level when the cuts began.
_ANSWERED = 0.9
# Noise or a late share can hide the effect of a cut for a few intervals, but not for this many.
_PATIENCE = 5


@dataclass(slots=True)
class Effect:
    """The present run of cuts: its first level, its length, and the fall that it should give."""

    level: float = 0.0
    intervals: int = 0
    expected_fall: float = 0.0

    def missing(self, limit: float) -> bool:
        """Say whether cuts that should have drained a full queue have done nothing."""
        return self.intervals >= _PATIENCE and self.expected_fall >= limit

    def add(self, seen: Interval, load: float) -> None:
        """Add an interval whose share was meant to bring the load down to `load`."""
        if self.intervals == 0:
            self.level = seen.start_level
        if load < 1 and seen.idle == 0 and seen.level > _ANSWERED * self.level:
            self.intervals += 1
            self.expected_fall += (1 - load) * seen.span
        else:
            self.intervals, self.expected_fall = 0, 0.0
