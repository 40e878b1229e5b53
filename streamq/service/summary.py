"""What one block of time remembers: sums that add."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..arguments import Floats
from ..state import Tree
from .kernels import add_periodograms
from .segments import HOP, Finished

# Harmonics kept at each level but the finest, which keeps all. Higher ones belong to finer levels.
COARSE_HARMONICS = 32


def harmonics(depth: int) -> int:
    """Give the number of frequencies that a level keeps, from zero up."""
    return COARSE_HARMONICS if depth else HOP + 1


@dataclass(slots=True)
class Summary:
    """Sums over one block, laid out as `kernels` describes.

    Attributes
    ----------
    totals
        Events by stream.
    occupancy
        Moments of arrivals less departures.
    power, tallies
        For each level that has finished a segment, the cross-periodograms and the segments' sizes.
    """

    totals: Floats
    occupancy: Floats
    power: dict[int, Floats]
    tallies: dict[int, Floats]

    @classmethod
    def empty(cls, streams: int) -> Self:
        """Start a block."""
        return cls(np.zeros(streams), np.array([0, 0, 0, np.inf]), {}, {})

    def add_segments(self, depth: int, finished: Finished, start: int, stop: int) -> None:
        """Add some of a level's finished segments."""
        if depth not in self.power:
            streams = len(self.totals)
            self.power[depth] = np.zeros((streams, streams, harmonics(depth)))
            self.tallies[depth] = np.zeros(2)
        transforms, sums = finished.transforms[start:stop], finished.sums[start:stop]
        add_periodograms(transforms, sums, self.power[depth], self.tallies[depth])

    def merge(self, later: "Summary") -> "Summary":
        """Add two blocks."""
        occupancy = self.occupancy + later.occupancy
        occupancy[-1] = min(self.occupancy[-1], later.occupancy[-1])
        power, tallies = _add(self.power, later.power), _add(self.tallies, later.tallies)
        return Summary(self.totals + later.totals, occupancy, power, tallies)

    def widen(self, extra: int) -> None:
        """Make room for more streams."""
        self.totals = np.pad(self.totals, (0, extra))
        for depth, power in self.power.items():
            self.power[depth] = np.pad(power, [(0, extra), (0, extra), (0, 0)])

    def to_tree(self) -> Tree:
        """Describe the sums for `state.pack`."""
        levels = [[depth, self.power[depth], self.tallies[depth]] for depth in sorted(self.power)]
        return {"totals": self.totals, "occupancy": self.occupancy, "levels": levels}

    @classmethod
    def from_tree(cls, tree: Tree, streams: int) -> Self:
        """Rebuild what `to_tree` described."""
        summary = cls(tree["totals"].reshape(streams), tree["occupancy"].reshape(4), {}, {})
        for depth, power, tally in tree["levels"]:
            summary.power[depth] = power.reshape(streams, streams, harmonics(depth))
            summary.tallies[depth] = tally.reshape(2)
        return summary


def _add(first: dict[int, Floats], second: dict[int, Floats]) -> dict[int, Floats]:
    return {
        depth: np.add(first.get(depth, 0.0), second.get(depth, 0.0)) for depth in first | second
    }
