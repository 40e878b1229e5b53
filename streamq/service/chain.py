"""Who goes where in a chain of nodes, from the counts alone, and which nodes can be told apart."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..arguments import Floats

# A stream with fewer events than this is taken as absent: it could not support a regression.
MIN_EVENTS = 20
# A route that carries less than this share of those who enter it says nothing about times.
MIN_SHARE = 1e-3


@dataclass(frozen=True, slots=True)
class Route:
    """From outside into one node and out of another, over `stages`, by `share` of entrants."""

    entry: int
    exit: int
    share: float
    stages: range


def leaving_shares(totals: Floats) -> tuple[Floats, Floats]:
    """Give the number who reached each node, and the share of them who left there.

    The share is one less the routing probability of equation (33), extended along the chain.
    """
    arrivals, departures = totals[..., 0::2], totals[..., 1::2]
    passed_on = np.zeros(totals.shape[:-1])
    reached = np.zeros_like(arrivals)
    for node in range(arrivals.shape[-1]):
        reached[..., node] = passed_on + arrivals[..., node]
        passed_on = np.maximum(reached[..., node] - departures[..., node], 0)
    return reached, np.divide(departures, reached, out=np.zeros_like(reached), where=reached > 0)


class Chain:
    """The layout that the counts by stream reveal.

    Attributes
    ----------
    entries, exits
        The nodes with arrivals from outside, and with departures to outside.
    stages
        Runs of nodes whose total time can be seen. Two neighbours are in one run when nobody
        leaves or joins between them.
    routes
        Ways through that identify every stage: each exit's nearest entries, and the reverse.
    """

    def __init__(self, totals: Floats) -> None:
        self.totals = totals
        self.reached, self.leaving = leaving_shares(totals)
        self.entries: list[int] = np.flatnonzero(totals[0::2] >= MIN_EVENTS).tolist()
        self.exits: list[int] = np.flatnonzero(totals[1::2] >= MIN_EVENTS).tolist()
        shares = {pair: self.share(*pair) for pair in self._nearest_pairs()}
        shares = {pair: share for pair, share in shares.items() if share >= MIN_SHARE}
        starts = sorted({entry for entry, _ in shares} | {exit + 1 for _, exit in shares})
        self.stages = [
            range(start, stop)
            for start, stop in pairwise(starts)
            if any(entry <= start <= exit for entry, exit in shares)
        ]
        self.routes = [
            Route(entry, exit, share, range(self._stage(entry), self._stage(exit) + 1))
            for (entry, exit), share in shares.items()
        ]

    @property
    def inputs(self) -> list[int]:
        """The streams of arrivals that are present."""
        return [2 * node for node in self.entries]

    @property
    def outputs(self) -> list[int]:
        """The streams of departures that are present."""
        return [2 * node + 1 for node in self.exits]

    def share(self, entry: int, exit: int) -> float:
        """Give the share of those who join at one node that leaves at another."""
        # Those who were inside at the start can make more leave than came.
        leaving = np.minimum(self.leaving, 1)
        return float((1 - leaving[entry:exit]).prod() * leaving[exit])

    def stage_of(self, node: int) -> int | None:
        """Give the number of the stage that holds a node, or None if nobody is seen to pass it."""
        return next((place for place, nodes in enumerate(self.stages) if node in nodes), None)

    def _stage(self, node: int) -> int:
        return sum(nodes.stop <= node for nodes in self.stages)

    def _nearest_pairs(self) -> list[tuple[int, int]]:
        """Longer routes carry little that two neighbours do not, and their number grows fast."""
        pairs = {(i, j) for j in self.exits for i in [n for n in self.entries if n <= j][-2:]}
        pairs |= {(i, j) for i in self.entries for j in [n for n in self.exits if n >= i][:2]}
        return sorted(pairs)
