"""Service times and routing, from anonymous arrivals and departures."""

import math
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from river.base import Base

from .. import state
from ..arguments import Span, Time, choice, column, seconds, share, span_seconds
from ..estimate import Check, Estimate, Status, Value
from . import answers
from .analysis import CHECKS, TOO_SHORT, Analysis, NoAnswerError
from .estimators import ROUTING_METHODS, TRANSFORM_METHODS, NotIdentifiableError
from .events import MAX_MAGNITUDE, MAX_NODES, check_event, event_columns, node_column, node_number
from .linear import Spectrum
from .recorder import Recorder

__all__ = ["MAX_NODES", "ServiceMonitor"]

_KIND = "service"
_VERSION = 1
# Single events are passed on this many at a time, which changes no result.
_QUEUE = 1024


class ServiceMonitor(Base):
    """Estimate how long customers spend at each node of a chain, without knowing who is who.

    Departures are a delayed copy of arrivals, so the cross-spectrum of the two gives the law of the
    delay. This assumes that a customer's time does not depend on who else comes and goes. Where
    customers can be served again at a node, the answers are for their total time there. Memory is
    bounded, and the answers do not depend on how the events are split into calls.

    Parameters
    ----------
    nodes
        How many nodes the chain has. Those who finish at one leave, or move on to the next.
    time_scale
        About the shortest typical service time, in seconds. None finds it from the first events.
    window
        Seconds to remember, or None for everything. It should span some hundreds of service times.
    confidence
        The level of the intervals.

    Examples
    --------
    >>> from streamq.simulate.network import Node, Poisson, simulate_network
    >>> node = Node(lambda rng, count: rng.uniform(1, 3, count), Poisson(5))
    >>> trace = simulate_network([node], duration=20_000, seed=1)
    >>> monitor = ServiceMonitor()
    >>> monitor.update_many(trace.changes, trace.times)
    >>> round(monitor.quantile(0.9).value, 1)
    2.8

    References
    ----------
    Wichelhaus, C. and Langrock, R. (2012). Nonparametric inference for stochastic feedforward
    networks based on cross-spectral analysis of point processes. Electronic Journal of
    Statistics 6.
    """

    def __init__(
        self,
        nodes: int = 1,
        time_scale: Span | None = None,
        window: Span | None = None,
        confidence: float = 0.95,
    ) -> None:
        self.nodes = _node_count(nodes, 1)
        self.time_scale = None if time_scale is None else span_seconds("time_scale", time_scale)
        self.window = None if window is None else span_seconds("window", window)
        self.confidence = share("confidence", confidence)
        self._recorder = Recorder(2 * self.nodes, self.time_scale, self.window)
        self._latest = -math.inf
        self._queue: list[tuple[float, float, int]] = []
        self._analysis: Analysis | None = None

    def update(self, change: float, t: Time, node: int = 0) -> None:
        """Count `change` arrivals from outside at a node or, if it is negative, departures."""
        event = float(change), seconds(t), node_number(node, self.nodes)
        check_event(event[0], event[1], self._latest)
        self._queue.append(event)
        self._latest, self._analysis = event[1], None
        if len(self._queue) >= _QUEUE:
            self._flush()

    def update_many(
        self, changes: ArrayLike, times: ArrayLike, nodes: ArrayLike | None = None
    ) -> None:
        """Count many events, in order of time. The differences of two counters will do."""
        amounts, instants = event_columns(changes, times, self._latest)
        places = node_column(nodes, len(amounts), self.nodes)
        if len(amounts):
            self._flush()
            self._recorder.add(amounts, instants, places)
            self._latest, self._analysis = float(instants[-1]), None

    def extend(self, nodes: int) -> None:
        """Lengthen the chain to this many nodes, as if the new ones had been silent so far."""
        count = _node_count(nodes, self.nodes)
        if count > self.nodes:
            self._recorder.widen(2 * (count - self.nodes))
            self.nodes, self._analysis = count, None

    def mean(self, node: int = 0) -> Estimate[float]:
        """Estimate the mean time at a node, in seconds."""
        return self._ask("mixture", answers.mean, node)

    def quantile(self, q: float, node: int = 0) -> Estimate[float]:
        """Estimate the time within which a share `q` of customers is done with a node."""
        return self._ask("mixture", answers.quantile, node, share("q", q))

    def cdf(self, x: float, node: int = 0) -> Estimate[float]:
        """Estimate the share of customers that is done with a node within `x` seconds."""
        return self._ask("mixture", answers.cdf, node, _number("x", x))

    def density(self, x: float, node: int = 0, method: str = "auto") -> Estimate[float]:
        """Estimate the density of the time at a node, per second.

        Methods: ``mixture`` (the default), or the paper's ``fourier`` sum, (34) and (35).
        """
        method = _method(method, "mixture", "fourier")
        return self._ask(method, answers.density, node, _number("x", x), method)

    def transform(self, frequency: float, node: int = 0, method: str = "auto") -> Estimate[complex]:
        """Estimate ``G(λ) = E exp(−iλS)``. The interval bounds its real and imaginary parts.

        Methods: ``mixture`` (the default), or the paper's ``matrix`` (19) and (39), ``diagonal``
        (27) and (28), and ``counts`` (40).
        """
        method = _method(method, "mixture", *TRANSFORM_METHODS)
        return self._ask(method, answers.transform, node, _number("frequency", frequency), method)

    def routing(self, node: int, method: str = "auto") -> Estimate[float]:
        """Estimate the share of those done with a node that moves on to the next: 0 at the last.

        The paper's methods: ``counts`` (33; default), ``ratio`` (29) and ``least-squares`` (31).
        """
        method = _method(method, *ROUTING_METHODS)
        if node_number(node, self.nodes) == self.nodes - 1:
            return Estimate(0.0, 0.0, 0.0, Status.OK, method)
        return self._ask(method, answers.routing, node, method)

    def coherence(self, frequency: float, node: int = 0) -> Estimate[float]:
        """Estimate the share of a node's departure spectrum that all the arrivals explain."""
        return self._ask("welch", answers.coherence, node, _number("frequency", frequency))

    def checks(self) -> list[Check]:
        """Say which of the method's assumptions held."""
        try:
            return list(self._analyse().checks)
        except NoAnswerError as error:
            return [Check(name, None, error.reason) for name in CHECKS]

    def spectrum(self, frequencies: ArrayLike | None = None) -> Spectrum | None:
        """Give the cross-spectral matrix of ``A_0, D_0, A_1, D_1, ...``, or None while too short.

        Frequencies outside the range that has been measured get the nearest one within it. With
        none, this is Welch's estimate on the finest bins, at its own frequencies and uncorrected.
        """
        asked = None if frequencies is None else column("frequencies", np.atleast_1d(frequencies))
        if asked is not None and not (len(asked) and np.isfinite(asked).all()):
            raise ValueError("frequencies must be one or more finite numbers")
        try:
            spectra = self._analyse().spectra
        except NoAnswerError:
            return None
        if not spectra.bands:
            return None
        return spectra.level(0) if asked is None else spectra.at(asked)

    def to_bytes(self) -> bytes:
        """Save the settings and all that has been seen."""
        self._flush()
        tree = {
            "settings": [self.nodes, self.time_scale, self.window, self.confidence],
            "latest": self._latest if math.isfinite(self._latest) else None,
            "recorder": self._recorder.to_tree(),
        }
        return state.pack(_KIND, _VERSION, tree)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """Carry on from `to_bytes`."""
        with state.unpack(data, _KIND, _VERSION) as (_, tree):
            monitor = cls(*tree["settings"])
            monitor._latest = -math.inf if tree["latest"] is None else float(tree["latest"])
            monitor._recorder.restore(tree["recorder"])
        return monitor

    def _flush(self) -> None:
        if self._queue:
            changes, times, nodes = (np.array(column) for column in zip(*self._queue, strict=True))
            self._queue = []
            self._recorder.add(changes, times, nodes)

    def _analyse(self) -> Analysis:
        if self._analysis is None:
            self._flush()
            welch = self._recorder.current()
            if welch is None or not welch.blocks.items:
                raise NoAnswerError(Status.WARMING_UP, TOO_SHORT)
            self._analysis = Analysis(welch, self.confidence)
        return self._analysis

    def _ask(
        self, method: str, answer: Callable[..., Estimate[Value]], node: int, *arguments: Any
    ) -> Estimate[Value]:
        node = node_number(node, self.nodes)
        try:
            return answer(self._analyse(), node, *arguments)
        except NoAnswerError as error:
            return Estimate(None, None, None, error.status, method, error.reason)
        except NotIdentifiableError as error:
            reason = f"This method does not apply, since {error}; use the default."
            return Estimate(None, None, None, Status.UNAVAILABLE, method, reason)


def _node_count(nodes: int, least: int) -> int:
    if nodes not in range(least, MAX_NODES + 1):
        raise ValueError(f"nodes must be a whole number from {least} to {MAX_NODES}, not {nodes!r}")
    return int(nodes)


def _method(method: str, default: str, *others: str) -> str:
    return default if method == "auto" else choice("method", method, ("auto", default, *others))


def _number(name: str, value: float) -> float:
    """Take any number but NaN. One too large to compute with is as good as infinite."""
    if math.isnan(value):
        raise ValueError(f"{name} must be a number, not NaN")
    return min(max(float(value), -MAX_MAGNITUDE), MAX_MAGNITUDE)
