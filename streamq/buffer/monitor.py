"""The monitor of one backlog. It holds blocks and delegates every formula."""

import struct
import sys
from collections.abc import Callable
from dataclasses import astuple
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from river.base import Base

from .. import arguments, state
from ..arguments import Floats, Span, Time, choice, finite, positive, seconds, share, span_seconds
from ..estimate import Check, Estimate
from ..samples import check_samples
from . import capacity, inflow, jobs, overflow, passage
from .analysis import Analysis
from .answers import NOTHING, Objection, answer
from .changes import Change, ChangeDetector
from .checks import NAMES
from .reading import Observed, analyse, observe
from .recorder import Recorder

_KIND, _VERSION = "buffer", 1
# Samples that `update` collects before they are folded.
_STAGED = 4096
# Samples that are worked on at once, so that they stay in the processor's cache.
_CHUNK = 1 << 16
_KEPT_CHANGES = 100
_LARGEST = sys.float_info.max


class BufferMonitor(Base):
    """Estimate load, overflow risk and capacity from samples of a backlog.

    Every question returns an `Estimate` at any time. Memory is bounded, and the answers do not
    depend on how the samples were chunked.

    Parameters
    ----------
    drain_rate
        Units of level that the buffer drains per second. If None, it is inferred when the trace
        shows one.
    window
        Seconds to remember, or None for everything.
    confidence
        The intervals' level.
    resting_level
        The level that means empty. If None, it is found.
    forget_on_change
        Whether to start afresh at each change of regime.

    Examples
    --------
    >>> from streamq.simulate import MG1
    >>> monitor = BufferMonitor(drain_rate=1)
    >>> monitor.update_many(*MG1(load=0.7).sample(100_000, step=0.5, seed=1))
    >>> load = monitor.load()
    >>> print(f"{load.value:.1f} {load.status}")
    0.7 ok

    References
    ----------
    Nieman, D., Mandjes, M. and Ravner, L. (2022). Input estimation from discrete workload
    observations in a Lévy-driven storage system.
    Glynn, P. W. and Zeevi, A. (1999). Estimating tail probabilities in queues via extremal
    statistics.
    """

    def __init__(
        self,
        drain_rate: float | None = None,
        window: Span | None = None,
        confidence: float = 0.95,
        *,
        resting_level: float | None = None,
        forget_on_change: bool = False,
    ) -> None:
        self.drain_rate = None if drain_rate is None else positive("drain_rate", drain_rate)
        self.window = None if window is None else span_seconds("window", window)
        self.confidence = share("confidence", confidence)
        self.resting_level = resting_level
        if resting_level is not None:
            self.resting_level = arguments.non_negative("resting_level", resting_level)
        self.forget_on_change = bool(forget_on_change)
        self._recorder = self._new_recorder()
        self._detector = ChangeDetector()
        self._changes: list[Change] = []
        self._levels: list[float] = []
        self._times: list[float] = []
        self._samples = 0
        self._time = -_LARGEST

    def update(self, level: float, t: Time) -> None:
        """Take one sample. One that is invalid or out of order raises ValueError."""
        if type(level) is not float or type(t) is not float:
            level, t = float(level), float(t) if isinstance(t, (float, int)) else seconds(t)
        if not (level >= 0.0 and t >= self._time and level + t <= _LARGEST):
            check_samples([level], [t], self._time)
        self._time = t
        self._levels.append(level)
        self._times.append(t)
        if len(self._times) >= _STAGED:
            self._flush()

    def update_many(self, levels: ArrayLike, times: ArrayLike) -> None:
        """Take samples in time order: all of them, or on a ValueError none."""
        levels, times = check_samples(levels, times, self._time)
        if len(times):
            self._flush()
            self._time = float(times[-1])
            for start in range(0, len(times), _CHUNK):
                self._take(levels[start : start + _CHUNK], times[start : start + _CHUNK])

    def load(self) -> Estimate[float]:
        """Estimate the offered work as a share of the drain's capacity."""
        return self._ask(inflow.estimate_load)

    def phi(self, alpha: float, method: str = "auto") -> Estimate[float]:
        """Estimate the net input's Lévy exponent, by ``grid``, ``increments`` or both."""
        choice("method", method, inflow.PHI_METHODS)
        return self._ask(inflow.estimate_phi, finite("alpha", alpha), method, method=method)

    def inferred_drain_rate(self) -> Estimate[float]:
        """Estimate the drain rate from the trace alone."""
        return self._ask(inflow.estimate_drain_rate)

    def overflow_probability(self, level: float, method: str = "auto") -> Estimate[float]:
        """Estimate the long-run share of time at or above a level.

        Glynn and Zeevi's own estimators are ``empirical``, ``extremal``, ``pareto``,
        ``pareto-queue``, ``weibull`` and ``extrapolation``.
        """
        choice("method", method, overflow.TAIL_METHODS)
        return self._ask(overflow.estimate_overflow, finite("level", level), method, method=method)

    def level_for(self, probability: float) -> Estimate[float]:
        """Estimate the buffer size needed: the level that is reached this share of the time."""
        return self._ask(overflow.estimate_level, share("probability", probability))

    def time_to_overflow(self, level: float) -> Estimate[float]:
        """Estimate the mean seconds from the latest sample until a level is reached."""
        return self._ask(passage.estimate_time, finite("level", level))

    def overflow_within(self, level: float, horizon: Span) -> Estimate[float]:
        """Estimate the chance of reaching a level within so many seconds of the latest sample."""
        horizon = span_seconds("horizon", horizon)
        return self._ask(passage.estimate_chance, finite("level", level), horizon)

    def headroom(self, level: float, probability: float) -> Estimate[float]:
        """Estimate the factor by which the arrival rate may grow. Below 1, load must be shed."""
        target = finite("level", level), share("probability", probability)
        return self._ask(capacity.estimate_headroom, *target)

    def required_drain_rate(self, level: float, probability: float) -> Estimate[float]:
        """Estimate the drain rate at which a level is reached just this share of the time."""
        target = finite("level", level), share("probability", probability)
        return self._ask(capacity.estimate_rate_needed, *target)

    def arrival_rate(self) -> Estimate[float]:
        """Estimate the number of jobs that arrive per second."""
        return self._ask(jobs.estimate_arrival_rate)

    def job_size_cdf(self, x: float) -> Estimate[float]:
        """Estimate the share of jobs no larger than x."""
        return self._ask(jobs.estimate_job_cdf, finite("x", x))

    def checks(self) -> list[Check]:
        """Say which of the methods' assumptions held."""
        with np.errstate(all="ignore"):
            analysis = self._analyse()
            if isinstance(analysis, Objection) or analysis.shortage:
                return [Check(name, None) for name in NAMES]
            return analysis.checks.all()

    def observed(self) -> Observed | None:
        """Give plain facts about the samples, or None before the first."""
        self._flush()
        return observe(self._recorder, self._samples)

    @property
    def changes(self) -> list[Change]:
        """The latest changes of regime, oldest first."""
        self._flush()
        return list(self._changes)

    def to_bytes(self) -> bytes:
        """Save the settings and all that has been seen."""
        self._flush()
        tree = {
            "settings": [self.drain_rate, self.window, self.confidence],
            "resting_level": self.resting_level,
            "forget_on_change": self.forget_on_change,
            "samples": self._samples,
            "time": self._time,
            "recorder": self._recorder.to_tree(),
            "detector": self._detector.to_tree(),
            "changes": [astuple(change) for change in self._changes],
        }
        return state.pack(_KIND, _VERSION, tree)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """Carry on from `to_bytes`. Damaged or newer state raises ValueError."""
        with state.unpack(data, _KIND, _VERSION) as (_, tree):
            options = {name: tree[name] for name in ("resting_level", "forget_on_change")}
            monitor = cls(*tree["settings"], **options)
            monitor._samples, monitor._time = int(tree["samples"]), float(tree["time"])
            monitor._recorder.restore(tree["recorder"])
            monitor._detector.restore(tree["detector"])
            monitor._changes = [Change(*change) for change in tree["changes"]]
        return monitor

    def _new_recorder(self) -> Recorder:
        return Recorder(self.window, self.drain_rate, self.resting_level)

    def _flush(self) -> None:
        if self._times:
            # Packing is several times as fast as numpy's conversion of a list.
            pack = struct.Struct(f"{len(self._times)}d").pack
            levels, times = (np.frombuffer(pack(*x)).copy() for x in (self._levels, self._times))
            self._levels, self._times = [], []
            self._take(levels, times)

    def _take(self, levels: Floats, times: Floats) -> None:
        self._samples += len(times)
        found = self._detector.update_many(levels, times)
        if found:
            self._changes = [*self._changes, *(change for _, change in found)][-_KEPT_CHANGES:]
            if self.forget_on_change:
                self._recorder = self._new_recorder()
                levels, times = levels[found[-1][0] :], times[found[-1][0] :]
        self._recorder.add(levels, times)

    def _analyse(self) -> Analysis | Objection:
        self._flush()
        return analyse(self._recorder, self._samples, self.confidence)

    def _ask(
        self, estimator: Callable[..., Estimate[float]], *question: Any, method: str = "auto"
    ) -> Estimate[float]:
        # Scarce data gives infinities and NaNs, which `answer` turns into a status.
        with np.errstate(all="ignore"):
            analysis = self._analyse()
            if isinstance(analysis, Objection):
                return answer(NOTHING, method, analysis)
            return estimator(analysis, *question)
