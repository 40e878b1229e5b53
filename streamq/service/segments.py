"""Welch's segments, cut from a stream of sparse bins: Hann taper, half overlap, mean removed."""

import math
from dataclasses import dataclass

import numpy as np

from ..arguments import Floats
from .events import Complexes, Integers
from .kernels import append_bins, square_bursts, taper_segments

# Bins in a segment. With bands that start at the eighth harmonic, both the taper and the binning
# add less noise than the service times themselves do.
LENGTH = 512
HOP = LENGTH // 2
TAPER = 0.5 - 0.5 * np.cos(2 * np.pi * np.arange(LENGTH) / LENGTH)
# Each level's bins are 2**SHIFT times as wide as the level's below.
SHIFT = 2


@dataclass(frozen=True, slots=True)
class Finished:
    """Segments that hold any event: the finest bin at which each ends, its FFT, and its sums.

    `bursts` has the FFTs of `square_bursts`, at every level but the finest.
    """

    ends: Integers
    transforms: Complexes
    sums: Floats
    bursts: Complexes | None


class Level:
    """The bins of one width that unfinished segments still need: at most a segment's worth."""

    def __init__(self, depth: int, streams: int) -> None:
        self.depth = depth
        self.index: Integers = np.empty(0, np.int64)
        self.counts: Floats = np.empty((0, streams))
        self.frontier = 0

    def advance(
        self, index: Integers, counts: Floats, frontier: int, sound: float
    ) -> tuple[Integers, Floats, Finished | None]:
        """Take the level below's final bins, and learn that all bins before `frontier` are final.

        Returns this level's bins that have become final, and the segments that they finish.
        Segments that start before the finest bin `sound` are left out.
        """
        shift = SHIFT if self.depth else 0
        index, counts = append_bins(self.index, self.counts, index, counts, shift)
        first, stop = (max(edge // HOP - 1, 0) for edge in (self.frontier, frontier))
        first = max(first, math.ceil(sound / (HOP << SHIFT * self.depth)))
        old, new, needed = index.searchsorted([self.frontier, frontier, stop * HOP])
        self.index, self.counts = index[needed:].copy(), counts[needed:].copy()
        self.frontier = frontier
        finished = self._finish(index, counts, first, stop) if stop > first and len(index) else None
        return index[old:new], counts[old:new], finished

    def _finish(self, index: Integers, counts: Floats, first: int, stop: int) -> Finished:
        hops = index // HOP
        hops = np.append(hops[:-1][hops[1:] != hops[:-1]], hops[-1])
        numbers = np.union1d(hops - 1, hops)
        numbers = numbers[(numbers >= first) & (numbers < stop)]
        segments, sums = taper_segments(index, counts, numbers, TAPER)
        transforms = np.fft.rfft(segments)
        # The taper's own transform is zero past its first harmonic, so the mean comes out here.
        transforms[..., 0] -= sums / 2
        transforms[..., 1] += sums / 4
        bursts = np.fft.rfft(square_bursts(index, counts, numbers, TAPER)) if self.depth else None
        return Finished((numbers * HOP + LENGTH) << (SHIFT * self.depth), transforms, sums, bursts)
