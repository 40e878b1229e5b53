"""Read the streamed sums as spectra."""

import math
from dataclasses import dataclass

import numpy as np

from ..arguments import Floats
from .cells import cell_responses
from .events import Complexes
from .linear import Spectrum, diagonal
from .segments import HOP, LENGTH, SHIFT, TAPER
from .summary import COARSE_HARMONICS, harmonics
from .welch import Welch

# A level answers from this harmonic up, where the next coarser one stops.
FIRST_HARMONIC = COARSE_HARMONICS >> SHIFT
# The coarsest level goes down to here; lower harmonics are touched by removing the mean.
LOWEST_HARMONIC = 2
# Segments that a level needs, beyond one for each input, before its error spectrum means anything.
MIN_SEGMENTS = 4
# Half-overlapping Hann segments correlate by 1/6, so each is worth this much of an independent one.
SEGMENT_WORTH = 1 / (1 + 2 / 36)
# Arrivals with less than this share of the departures' power are paced by a clock.
QUIET = 0.15


@dataclass(frozen=True, slots=True)
class Band:
    """One level's sums by block, harmonic and two streams, and the harmonics that it answers for.

    `bursts` has the products with the squared bursts, and `sizes` each block's events.
    `segments` is the effective number, which is lower when some are much busier than others.
    """

    depth: int
    blocks: Complexes
    bursts: Complexes
    sizes: Floats
    segments: float
    harmonics: slice


class Spectra:
    """The levels that have enough segments, finest first."""

    def __init__(self, welch: Welch, inputs: int) -> None:
        self.width = welch.grid.width
        summaries = welch.blocks.summaries
        frontier = welch.levels[0].frontier
        self._bins = (
            frontier - welch.blocks.items[0].start
            if summaries and welch.blocks.window
            else frontier
        )
        found = []
        for depth in range(len(welch.levels)):
            sums = [summary.level(depth) for summary in summaries]
            tallies = np.array([s.tally for s in sums])
            size, squares = tallies.sum(0)
            if not squares or size**2 / squares < MIN_SEGMENTS + inputs:
                break
            power, bursts = np.array([s.power for s in sums]), np.array([s.bursts for s in sums])
            found.append(
                (_hermitian(power), bursts.swapaxes(1, 2), tallies[:, 0], size**2 / squares)
            )
        self.bands = [
            Band(depth, *sums, _answering(depth, coarsest=depth == len(found) - 1))
            for depth, sums in enumerate(found)
        ]

    @property
    def longest_segment(self) -> float:
        """The length of the coarsest level's segments, in seconds."""
        return self.bin_width(len(self.bands) - 1) * LENGTH

    @property
    def frequency_range(self) -> tuple[float, float]:
        """The lowest and highest frequencies that `at` can give."""
        return 2 * math.pi * LOWEST_HARMONIC / self.longest_segment, math.pi / self.width

    def bin_width(self, depth: int) -> float:
        """Give a level's bin width in seconds."""
        return self.width * (1 << SHIFT * depth)

    def too_regular(self) -> bool:
        """Say whether, at some level, arrivals vary far less than both chance and departures."""
        for band in self.bands:
            power = diagonal(band.blocks[:, band.harmonics].sum(0))
            chance = band.sizes.sum() / 2 * float(TAPER @ TAPER) / LENGTH
            came, went = power[:, 0::2].sum(1), power[:, 1::2].sum(1)
            if np.median(came - QUIET * np.minimum(went, 2 * chance)) <= 0:
                return True
        return False

    def level(self, depth: int) -> Spectrum:
        """Give a level's spectra exactly as Welch's method does, with no corrections."""
        band = self.bands[depth]
        count = band.blocks.shape[1]
        frequencies = 2 * np.pi * np.arange(count) / (LENGTH * self.bin_width(depth))
        averages = np.full(count, band.segments * SEGMENT_WORTH)
        return Spectrum(frequencies, band.blocks.sum(0) * self._scale(depth), averages)

    def at(self, frequencies: Floats, *, by_block: bool = False) -> Spectrum:
        """Interpolate between the harmonics of the level that answers for each frequency.

        Binning lowers the spectra between different streams by sinc², which is divided out.
        """
        matrices, averages = zip(*map(self._interpolate, np.abs(frequencies)), strict=True)
        blocks = np.stack(matrices, axis=1)
        blocks[:, frequencies < 0] = blocks[:, frequencies < 0].conj()
        return Spectrum(frequencies, blocks if by_block else blocks.sum(0), np.array(averages))

    def seen_transform(self, masses: Floats, frequencies: Floats) -> Complexes:
        """Give the transfer function that `at` would show for a law with these cell masses."""
        values = []
        for band, harmonic in map(self._place, frequencies):
            response = cell_responses(band.depth)[:, : len(masses)] @ masses
            value = np.interp(harmonic, np.arange(len(response)), response)
            values.append(value / np.sinc(harmonic / LENGTH) ** 2)
        return np.array(values)

    def _place(self, frequency: float) -> tuple[Band, float]:
        for band in self.bands:
            harmonic = frequency * self.bin_width(band.depth) * LENGTH / (2 * math.pi)
            if harmonic >= band.harmonics.start:
                break
        return band, min(max(harmonic, LOWEST_HARMONIC), band.blocks.shape[1] - 1)

    def _interpolate(self, frequency: float) -> tuple[Complexes, float]:
        band, harmonic = self._place(frequency)
        below = min(int(harmonic), band.blocks.shape[1] - 2)
        upper = harmonic - below
        matrix = (1 - upper) * band.blocks[:, below] + upper * band.blocks[:, below + 1]
        blur = np.where(np.eye(matrix.shape[-1]), 1.0, np.sinc(harmonic / LENGTH) ** 2)
        # Neighbouring harmonics under a Hann taper have a squared correlation of 4/9.
        repeated = 1 - 2 * upper * (1 - upper) * (1 - 4 / 9)
        return matrix / blur * self._scale(band.depth), band.segments * SEGMENT_WORTH / repeated

    def _scale(self, depth: int) -> float:
        segments = max((int(self._bins) >> SHIFT * depth) // HOP - 1, 1)
        return 1 / (2 * math.pi * segments * float(TAPER @ TAPER) * self.bin_width(depth))


def _answering(depth: int, coarsest: bool) -> slice:
    return slice(LOWEST_HARMONIC if coarsest else FIRST_HARMONIC, min(harmonics(depth), HOP))


def _hermitian(power: Floats) -> Complexes:
    """Unpack `add_periodograms`' layout, and put the two streams last."""
    packed = np.moveaxis(power, -1, -3)
    lower = np.tril(packed, -1) + 1j * np.tril(packed.swapaxes(-1, -2), -1)
    return np.asarray(lower + lower.conj().swapaxes(-1, -2) + packed * np.eye(packed.shape[-1]))
