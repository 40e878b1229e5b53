"""Does a customer's time depend on how many others arrive with it?

If it does not, the expected departures are exactly linear in the arrivals, whatever their pattern.
Then the square of a burst of arrivals explains nothing that the arrivals do not. In a queue it
does: two who come together are delayed by more than twice as much as one. Spectra alone cannot show
this, since an M/M/c queue has just the spectra of some slower node with no queue.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..arguments import Floats
from .chain import Chain
from .kernels import BURST
from .law import Law
from .linear import LinearModel, Spectrum, diagonal
from .responses import REDUNDANCY, smoothed
from .segments import LENGTH
from .spectra import LOWEST_HARMONIC, Band, Spectra

# Bursts are heard from this share of the median time to this many means; others carry only noise.
SHORTEST_BURST, LONGEST_BURST = 1 / 8, 16.0


def crowding(
    spectra: Spectra, chain: Chain, laws: Sequence[Law], stage: int, rate: float
) -> tuple[float, float] | None:
    """Give a stage's crowding and its standard error, or None if no level suits its times.

    Crowding is roughly the share by which times grow when the arrival `rate` doubles.
    """
    mean, median = laws[stage].mean()[0], laws[stage].inverse(0.5)
    scores, precisions = [], []
    for band in spectra.bands[1:]:
        width = spectra.bin_width(band.depth)
        burst = BURST * width
        if SHORTEST_BURST * median < burst < LONGEST_BURST * mean:
            parts, error = _held_back(band, width, chain, laws, stage)
            error = max(error, _spread(parts, band.sizes))
            scores.append(parts / error)
            precisions.append(1 / (error * rate * BURST * (burst + mean)))
    if not scores:
        return None
    parts = np.sum(scores, axis=0)
    error = max(math.sqrt(len(scores)), _spread(parts, spectra.bands[0].sizes))
    return float(parts.sum() / sum(precisions)), error / sum(precisions)


def _held_back(
    band: Band, width: float, chain: Chain, laws: Sequence[Law], stage: int
) -> tuple[Floats, float]:
    """Estimate how many customers a unit of squared burst keeps for one more time at the stage.

    Gives each block's part of the estimate, and its standard error in theory.
    """
    blocks, bursts = band.blocks[:, LOWEST_HARMONIC:], band.bursts[:, LOWEST_HARMONIC:]
    frequencies = 2 * np.pi * np.arange(LOWEST_HARMONIC, band.blocks.shape[1]) / (LENGTH * width)
    spectrum = Spectrum(frequencies, blocks.sum(0), np.full(len(frequencies), band.segments))
    model = LinearModel(spectrum, chain.inputs, chain.outputs)
    # First take from the squares all that is linear in the arrivals.
    products = bursts[..., 1:, None]
    shared = products.sum(0)[:, chain.inputs]
    linear = model.precision @ shared
    power = bursts[..., 0].sum(0).real - (shared.conj() * linear).real.sum((1, 2))
    products = products - blocks[..., chain.inputs] @ linear
    unexplained = products[:, :, chain.outputs] - model.transfer @ products[:, :, chain.inputs]

    transforms = [law.transforms(frequencies) for law in laws]
    pattern = np.zeros((len(frequencies), len(chain.outputs)), np.complex128)
    for route in chain.routes:
        if stage in route.stages:
            share = route.share * chain.totals[2 * route.entry] / chain.totals[0::2].sum()
            passage = np.prod([transforms[other] for other in route.stages], axis=0)
            pattern[:, chain.exits.index(route.exit)] += share * passage * (transforms[stage] - 1)
    floor = 1e-9 * diagonal(model.part(chain.outputs, chain.outputs)) + 1e-100
    noise = smoothed(np.maximum(diagonal(model.error_spectrum), floor))
    information = max(float(np.sum(abs(pattern) ** 2 * power[:, None] / noise)), 1e-100)
    parts = (unexplained[..., 0] * pattern.conj() / noise).real.sum((1, 2)) / information
    return parts, math.sqrt(REDUNDANCY / (2 * information * (band.segments - len(chain.inputs))))


def _spread(parts: Floats, sizes: Floats) -> float:
    """Give the standard error of a sum, from how its parts scatter about their due."""
    shares = sizes / sizes.sum()
    return math.sqrt(np.sum((parts - shares * parts.sum()) ** 2 / np.maximum(1 - shares, 0.1)))
