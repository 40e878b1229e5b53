"""What one block of time remembers: sums that add."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..arguments import Floats
from ..state import Tree
from .events import Complexes
from .kernels import add_burst_products, add_periodograms
from .segments import HOP, Finished

# Harmonics kept at each level but the finest, which keeps all. Higher ones belong to finer levels.
COARSE_HARMONICS = 32


def harmonics(depth: int) -> int:
    """Give the number of frequencies that a level keeps, from zero up."""
    return COARSE_HARMONICS if depth else HOP + 1


@dataclass(slots=True)
class LevelSums:
    """One level's sums over its segments, laid out as `kernels` describes."""

    power: Floats
    tally: Floats
    bursts: Complexes

    @classmethod
    def empty(cls, depth: int, streams: int) -> Self:
        """Start with no segments."""
        bursts = np.zeros((streams + 1, COARSE_HARMONICS if depth else 0), np.complex128)
        return cls(np.zeros((streams, streams, harmonics(depth))), np.zeros(2), bursts)

    def __add__(self, other: "LevelSums") -> "LevelSums":
        return LevelSums(
            self.power + other.power, self.tally + other.tally, self.bursts + other.bursts
        )


@dataclass(slots=True)
class Summary:
    """Sums over one block.

    Attributes
    ----------
    totals
        Events by stream.
    occupancy
        Moments of arrivals less departures.
    levels
        The sums of each level that has finished a segment.
    """

    totals: Floats
    occupancy: Floats
    levels: dict[int, LevelSums]

    @classmethod
    def empty(cls, streams: int) -> Self:
        """Start a block."""
        return cls(np.zeros(streams), np.array([0, 0, 0, np.inf]), {})

    def level(self, depth: int) -> LevelSums:
        """Give a level's sums, which are zero if it has no segment here."""
        return self.levels.get(depth) or LevelSums.empty(depth, len(self.totals))

    def add_segments(self, depth: int, finished: Finished, start: int, stop: int) -> None:
        """Add some of a level's finished segments."""
        sums = self.levels[depth] = self.level(depth)
        transforms = finished.transforms[start:stop]
        add_periodograms(transforms, finished.sums[start:stop], sums.power, sums.tally)
        if finished.bursts is not None:
            add_burst_products(transforms, finished.bursts[start:stop], sums.bursts)

    def merge(self, later: "Summary") -> "Summary":
        """Add two blocks."""
        occupancy = self.occupancy + later.occupancy
        occupancy[-1] = min(self.occupancy[-1], later.occupancy[-1])
        levels = {d: self.level(d) + later.level(d) for d in self.levels | later.levels}
        return Summary(self.totals + later.totals, occupancy, levels)

    def widen(self, extra: int) -> None:
        """Make room for more streams."""
        self.totals = np.pad(self.totals, (0, extra))
        for sums in self.levels.values():
            sums.power = np.pad(sums.power, [(0, extra), (0, extra), (0, 0)])
            sums.bursts = np.pad(sums.bursts, [(0, extra), (0, 0)])

    def to_tree(self) -> Tree:
        """Describe the sums for `state.pack`."""
        levels = [[depth, s.power, s.tally, s.bursts] for depth, s in sorted(self.levels.items())]
        return {"totals": self.totals, "occupancy": self.occupancy, "levels": levels}

    @classmethod
    def from_tree(cls, tree: Tree, streams: int) -> Self:
        """Rebuild what `to_tree` described."""
        summary = cls(tree["totals"].reshape(streams), tree["occupancy"].reshape(4), {})
        for depth, power, tally, bursts in tree["levels"]:
            like = summary.level(depth)
            summary.levels[depth] = LevelSums(
                power.reshape(like.power.shape), tally.reshape(2), bursts.reshape(like.bursts.shape)
            )
        return summary
