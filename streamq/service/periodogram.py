"""The smoothed periodogram of Wichelhaus and Langrock (18), for a recording held in memory."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.fft import next_fast_len

from ..arguments import Floats, choice, column, positive
from .events import Complexes
from .linear import Spectrum

# The paper's weight functions on |a| ≤ 1/2.
KERNELS: dict[str, Callable[[Floats], Floats]] = {
    "triangular": lambda a: 2 - 4 * np.abs(a),
    "rectangular": np.ones_like,
    "epanechnikov": lambda a: 1.5 - 6 * a**2,
}
# Terms of the series for exp(−ix), |x| ≤ π/2, after which the rest is below 1e-14.
SERIES_TERMS = 20
# Fourier frequencies in one call: about a gigabyte for four streams.
MAX_HARMONICS = 1 << 22


def smoothed_periodogram(
    streams: Sequence[ArrayLike],
    duration: float,
    frequencies: ArrayLike,
    bandwidth: float,
    kernel: str = "triangular",
) -> Spectrum:
    """Average the periodograms at the frequencies ``2πs/T``, s ≠ 0, near each one asked for.

    Parameters
    ----------
    streams
        Each stream's event times, from 0 to `duration`.
    frequencies, bandwidth
        Radians per second. The weights span `bandwidth` in all, and are scaled to sum to one.
    kernel
        ``triangular``, ``rectangular`` or ``epanechnikov``.
    """
    shape = KERNELS[choice("kernel", kernel, KERNELS)]
    spacing = 2 * math.pi / positive("duration", duration)
    centres = column("frequencies", np.atleast_1d(frequencies))
    if positive("bandwidth", bandwidth) <= 2 * spacing:
        raise ValueError(f"bandwidth must be above 4π / duration, which is {2 * spacing:.3g}")
    highest = (np.abs(centres).max() + bandwidth / 2) / spacing
    if not highest < MAX_HARMONICS:
        raise ValueError(f"frequencies must be below {MAX_HARMONICS * spacing:.3g}")
    sums = np.array([_fourier_sums(times, duration, math.ceil(highest) + 1) for times in streams])
    matrices, averages = [], []
    for centre in centres:
        low, high = (centre - bandwidth / 2) / spacing, (centre + bandwidth / 2) / spacing
        near = np.arange(math.ceil(low), math.floor(high) + 1)
        near = near[near != 0]
        weights = shape((centre - near * spacing) / bandwidth)
        weights /= weights.sum()
        terms = np.where(near > 0, sums[:, abs(near)], sums[:, abs(near)].conj())
        matrices.append((terms * weights) @ terms.conj().T / (2 * math.pi * duration))
        averages.append(1 / (weights @ weights))
    return Spectrum(centres, np.array(matrices), np.array(averages))


def _fourier_sums(times: ArrayLike, duration: float, count: int) -> Complexes:
    """Give ``Σ exp(−2πi·s·t/T)`` for s below `count`, by a series in each offset from a bin."""
    shares = column("times", times) / duration
    if not np.all((shares >= 0) & (shares <= 1)):
        raise ValueError("event times must lie between 0 and the duration")
    size = next_fast_len(2 * count, real=True) or 2 * count
    bins = np.rint(shares * size)
    offsets, places = shares * size - bins, bins.astype(np.int64) % size
    sums, factor = np.zeros(count, np.complex128), np.ones(count, np.complex128)
    powers = np.ones_like(offsets)
    for order in range(1, SERIES_TERMS + 1):
        sums += factor * np.fft.rfft(np.bincount(places, powers, size))[:count]
        factor *= -2j * np.pi * np.arange(count) / (size * order)
        powers *= offsets
    return sums
