"""The admission controller: arguments, locks and saved state around the policy."""

import functools
import math
import threading
from collections.abc import Callable, Iterator
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from river.base import Base

from .. import state
from ..arguments import (
    Floats,
    Span,
    Time,
    non_negative,
    positive,
    seconds,
    share,
    span_seconds,
)
from ..samples import check_samples
from .decision import Decision, explain, explain_silence
from .intervals import Intervals
from .policy import Policy
from .silence import Silence

_KIND = "admission"
_VERSION = 1
# Multiples of the golden ratio fill [0, 1) more evenly than random numbers, and have no period.
_STRIDE = (math.sqrt(5) - 1) / 2
# The interval and the time to drain the limit, in seconds: far enough from a float's own range.
_SHORTEST, _LONGEST = 1e-30, 1e30


class AdmissionController(Base):
    """Admit all it can while the backlog reaches `limit` at most `probability` of the time.

    Feed it backlog samples, at least one an interval, and apply its share to the offered work. It
    sees only what was admitted, so it relies on the share being applied. Any thread may call any
    method, memory is constant, and how samples are split into calls makes no difference.

    Parameters
    ----------
    limit
        The backlog to stay under, in the unit of the levels.
    probability
        The share of time that the backlog may spend at or above the limit.
    drain_rate
        What a busy queue clears in a second, in the unit of the levels.
    interval
        Seconds between decisions.
    fallback
        The share to use while samples have stopped. None takes the share that is safe without
        feedback at the last offered load.
    timeout
        The seconds without a sample that count as silence. None is five intervals, or five
        sampling steps if those are longer.
    live
        Whether silence is judged by the wall clock. None does so while the samples' times agree
        with `time.time` or `time.monotonic`, so a simulation or a replay is left alone.
    resting_level
        The level of the queue when it has no work.

    Examples
    --------
    Twice as much is offered as the queue can drain.

    >>> controller = AdmissionController(limit=100, probability=1e-3, drain_rate=10, interval=1)
    >>> level = 0.0
    >>> for t in range(100):
    ...     controller.update(level, t)
    ...     level = max(level + 20 * controller.fraction - 10, 0)
    >>> round(controller.fraction, 2), round(controller.decision.offered_load, 1)
    (0.5, 2.0)
    """

    def __init__(
        self,
        limit: float,
        probability: float,
        drain_rate: float,
        interval: Span,
        *,
        fallback: float | None = None,
        timeout: Span | None = None,
        live: bool | None = None,
        resting_level: float = 0.0,
    ) -> None:
        self.limit = positive("limit", limit)
        self.probability = share("probability", probability)
        self.drain_rate = positive("drain_rate", drain_rate)
        self.interval = span_seconds("interval", interval)
        self.fallback = None if fallback is None else float(fallback)
        self.timeout = None if timeout is None else span_seconds("timeout", timeout)
        self.live = None if live is None else bool(live)
        self.resting_level = non_negative("resting_level", resting_level)
        room = (self.limit - self.resting_level) / self.drain_rate
        self._check_settings(room)
        _compile()
        self._intervals = Intervals(
            self.resting_level, self.limit, self.drain_rate, self.interval, self.timeout
        )
        self._policy = Policy.start(room, self.probability, self.interval)
        self._silence = Silence(self.live)
        self._phase = 0.0
        # Readers of the share never wait for an update: they see it when it is published.
        self._updating, self._admitting = threading.Lock(), threading.Lock()
        self._publish()

    def update(self, level: float, t: Time) -> None:
        """Take one backlog sample."""
        self.update_many([level], [seconds(t)])

    def update_many(self, levels: ArrayLike, times: ArrayLike) -> None:
        """Take backlog samples in order of time. If any is invalid, none is taken."""
        with self._updating:
            values, instants = check_samples(levels, times, self._intervals.time)
            if len(values):
                if _feed(self._intervals, self._policy, values, instants):
                    self._publish()
                self._silence.hear(self._intervals.time, self._intervals.timeout)

    def mark_silent(self) -> None:
        """Say that samples have stopped. The fallback holds until the next one."""
        with self._updating:
            self._silence.marked = True

    @property
    def fraction(self) -> float:
        """The share of offered work to admit now. It starts at 1."""
        return self._share_in_silence if self._silence.silent else self._share

    @property
    def decision(self) -> Decision:
        """The share, with the reason for it and the figures behind it."""
        with self._updating:
            if self._silence.silent:
                configured = self.fallback is not None
                return explain_silence(self._policy, self._share_in_silence, configured)
            return explain(self._policy)

    @property
    def next_decision(self) -> float:
        """The time from which a sample brings a new share. It is −inf for the first three."""
        with self._updating:
            return self._intervals.closing

    def admit(self) -> bool:
        """Decide on one job. Admissions are spread evenly, at the present share."""
        with self._admitting:
            self._phase = phase = (self._phase + _STRIDE) % 1
        return phase < self.fraction

    def to_bytes(self) -> bytes:
        """Save the settings and all that has been learned."""
        with self._updating:
            tree = {
                "settings": self._get_params(),
                "intervals": self._intervals.state,
                "policy": self._policy.to_tree(),
                "phase": self._phase,
                "silent": self._silence.silent,
                "watching": self._silence.watching,
            }
            return state.pack(_KIND, _VERSION, tree)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """Carry on from `to_bytes`. The wait for a live sample starts afresh."""
        with state.unpack(data, _KIND, _VERSION) as (_, tree):
            self = cls(**tree["settings"])
            self._intervals.state[:] = tree["intervals"]
            self._policy = Policy.from_tree(tree["policy"])
            self._phase = float(tree["phase"])
            self._silence.marked = bool(tree["silent"])
            if tree["watching"]:
                self._silence.watch(self._intervals.timeout)
            self._publish()
        return self

    def __reduce__(self) -> tuple[Callable[[bytes], Self], tuple[bytes]]:
        """Copy and pickle through the saved state, as locks can be neither."""
        return self.from_bytes, (self.to_bytes(),)

    @classmethod
    def _unit_test_params(cls) -> Iterator[dict[str, float]]:
        """Give river's checks the arguments that have no default."""
        yield {"limit": 55.0, "probability": 1e-3, "drain_rate": 1.0, "interval": 50.0}

    def _publish(self) -> None:
        self._share = self._policy.share
        fallback = self.fallback
        self._share_in_silence = self._policy.steady_share() if fallback is None else fallback

    def _check_settings(self, room: float) -> None:
        if self.fallback is not None and not 0 <= self.fallback <= 1:
            raise ValueError(f"fallback must be a share from 0 to 1, not {self.fallback}")
        if self.resting_level >= self.limit:
            raise ValueError(f"resting_level must be under the limit, not {self.resting_level}")
        if self.timeout is not None and self.timeout <= self.interval:
            raise ValueError(f"timeout must be longer than the interval, not {self.timeout}")
        for name, span in (("interval", self.interval), ("limit / drain_rate", room)):
            if not _SHORTEST <= span <= _LONGEST:
                raise ValueError(f"{name} must be {_SHORTEST} to {_LONGEST} seconds, not {span}")


def _feed(intervals: Intervals, policy: Policy, levels: Floats, times: Floats) -> bool:
    """Decide at the end of each interval. Say whether there was any."""
    seen = None
    for seen in intervals.add(levels, times):
        if seen.span:
            policy.learn(seen)
        policy.decide(seen.level)
    return seen is not None


@functools.cache
def _compile() -> None:
    """Run every kernel once, so that no live loop stalls while they are compiled."""
    levels, times = np.full(4, 0.1), np.arange(4.0)
    check_samples(levels, times, 0.0)
    _feed(Intervals(0.0, 1.0, 1.0, 1.0, None), Policy.start(1.0, 0.1, 1.0), levels, times)
