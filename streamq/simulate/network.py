"""Chains of infinite-server nodes, seen from outside: who came and went, but not who was who."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from ..arguments import Floats, choice, non_negative, positive

# Draws that many service times.
Sampler = Callable[[np.random.Generator, int], Floats]


@dataclass(frozen=True, slots=True)
class Poisson:
    """Independent arrivals, `rate` a second."""

    rate: float

    def __post_init__(self) -> None:
        positive("rate", self.rate)

    def sample(self, rng: np.random.Generator, start: float, end: float) -> Floats:
        """Draw the arrival times between `start` and `end`, in no order."""
        return rng.uniform(start, end, rng.poisson(self.rate * (end - start)))


@dataclass(frozen=True, slots=True)
class Hawkes:
    """Clustered arrivals: each raises the rate from `base` by ``jump · exp(−decay · age)``."""

    base: float
    jump: float
    decay: float

    def __post_init__(self) -> None:
        positive("base", self.base)
        if not 0 <= self.jump < positive("decay", self.decay):
            raise ValueError(f"jump must be from 0 to below decay, not {self.jump}")

    @property
    def rate(self) -> float:
        """The long-run number of arrivals a second."""
        return self.base / (1 - self.jump / self.decay)

    def sample(self, rng: np.random.Generator, start: float, end: float) -> Floats:
        """Draw the arrival times exactly, one generation of offspring at a time, in no order."""
        generations = [Poisson(self.base).sample(rng, start, end)]
        while len(parents := generations[-1]):
            born = np.repeat(parents, rng.poisson(self.jump / self.decay, len(parents)))
            born += rng.exponential(1 / self.decay, len(born))
            generations.append(born[born < end])
        return np.concatenate(generations)


@dataclass(frozen=True, slots=True)
class Node:
    """One stage of a chain.

    Attributes
    ----------
    service
        Draws service times: ``service(rng, count)``.
    arrivals
        Those who join here from outside, if any do.
    onward
        Of those who are done with this node, the share that moves to the next. The rest leave.
    feedback
        The chance of being served here again after each service.
    """

    service: Sampler
    arrivals: Poisson | Hawkes | None = None
    onward: float = 0.0
    feedback: float = 0.0

    def __post_init__(self) -> None:
        if not 0 <= self.onward <= 1:
            raise ValueError(f"onward must be from 0 to 1, not {self.onward}")
        if not 0 <= self.feedback < 1:
            raise ValueError(f"feedback must be from 0 to below 1, not {self.feedback}")

    def sojourns(self, rng: np.random.Generator, count: int) -> Floats:
        """Draw each customer's total time here, over all repeats."""
        visits = rng.geometric(1 - self.feedback, count)
        times = self.service(rng, int(visits.sum()))
        return np.bincount(np.repeat(np.arange(count), visits), times, count).astype(np.float64)


@dataclass(frozen=True, slots=True)
class NetworkTrace:
    """The arguments of `ServiceMonitor.update_many`, and each node's hidden total times."""

    changes: Floats
    times: Floats
    nodes: NDArray[np.int64]
    sojourns: tuple[Floats, ...]


def simulate_network(
    chain: Sequence[Node], duration: float, seed: int = 0, *, warm_up: float = 0.0
) -> NetworkTrace:
    """Record a chain from time 0 to `duration`. It starts empty `warm_up` seconds earlier."""
    positive("duration", duration)
    non_negative("warm_up", warm_up)
    if not chain or chain[-1].onward:
        raise ValueError("a chain must end with a node whose onward share is 0")
    rng = np.random.default_rng(seed)
    streams, sojourns = [], []
    passed_on: Floats = np.empty(0)
    for node in chain:
        joined = node.arrivals.sample(rng, -warm_up, duration) if node.arrivals else np.empty(0)
        entered = np.concatenate([passed_on, joined])
        sojourns.append(node.sojourns(rng, len(entered)))
        done = entered + sojourns[-1]
        moves = rng.random(len(done)) < node.onward
        passed_on = done[moves]
        streams += [joined, done[~moves]]
    streams = [np.sort(times[(times >= 0) & (times < duration)]) for times in streams]
    times = np.concatenate(streams)
    order = np.argsort(times, kind="stable")
    labels = np.repeat(np.arange(len(streams)), [len(times) for times in streams])[order]
    changes = (1 - 2 * (labels % 2)).astype(np.float64)
    return NetworkTrace(changes, times[order], labels // 2, tuple(sojourns))


def paper_tandem(beta: str = "small") -> list[Node]:
    """Give the tandem of Wichelhaus and Langrock, Section 7, for "β small" or "β large"."""
    first, second = {
        "small": (Hawkes(0.29, 1.0, 1.2), Hawkes(0.16, 0.9, 1.0)),
        "large": (Hawkes(1.6, 0.4, 18.0), Hawkes(1.5, 0.2, 15.0)),
    }[choice("beta", beta, ("small", "large"))]
    return [
        Node(partial(_exponential, 0.8), first, onward=0.6),
        Node(partial(_exponential, 3.0), second),
    ]


def _exponential(rate: float, rng: np.random.Generator, count: int) -> Floats:
    return rng.exponential(1 / rate, count)
