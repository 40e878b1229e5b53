"""The compiled loops over bins. Each adds in the order of its input, so chunking changes no bit.

Bins are sparse, as `binning` describes.
"""

import numpy as np

from ..arguments import Floats
from ..compiled import kernel
from .events import Complexes, Integers

# A burst is this many bins long, which suits the harmonics that coarse levels keep. It is measured
# against this many bins around it, so that slow cycles in the arrivals are not bursts.
BURST, SURROUNDINGS = 4, 32


@kernel
def append_bins(
    held_index: Integers, held_counts: Floats, index: Integers, counts: Floats, shift: int
) -> tuple[Integers, Floats]:
    """Follow the held rows with new ones, joining ``2**shift`` of the new bins into one."""
    used, streams = held_counts.shape
    joined_index = np.empty(used + len(index), np.int64)
    joined = np.zeros((used + len(index), streams))
    for row in range(used):
        joined_index[row] = held_index[row]
        for stream in range(streams):
            joined[row, stream] = held_counts[row, stream]
    for row in range(len(index)):
        number = index[row] >> shift
        used += used == 0 or joined_index[used - 1] != number
        joined_index[used - 1] = number
        for stream in range(streams):
            joined[used - 1, stream] += counts[row, stream]
    return joined_index[:used], joined[:used]


@kernel
def taper_segments(
    index: Integers, counts: Floats, numbers: Integers, taper: Floats
) -> tuple[Floats, Floats]:
    """Lay out the numbered half-overlapping segments, tapered, and each one's sums by stream."""
    length, streams = len(taper), counts.shape[1]
    segments = np.zeros((len(numbers), streams, length))
    sums = np.zeros((len(numbers), streams))
    first = 0
    for place, number in enumerate(numbers):
        start = number * (length // 2)
        while index[first] < start:
            first += 1
        for row in range(first, len(index)):
            offset = index[row] - start
            if offset >= length:
                break
            for stream in range(streams):
                segments[place, stream, offset] = taper[offset] * counts[row, stream]
                sums[place, stream] += counts[row, stream]
    return segments, sums


@kernel
def square_bursts(index: Integers, counts: Floats, numbers: Integers, taper: Floats) -> Floats:
    """Lay out, for the numbered segments, the squared excess of all arrivals in each short stretch.

    The excess is the count in `BURST` bins less their part of that in the `SURROUNDINGS`.
    """
    length, near, far = len(taper), BURST // 2, SURROUNDINGS // 2
    squares = np.zeros((len(numbers), length))
    before = np.zeros(length + 1)
    first = 0
    for place, number in enumerate(numbers):
        start = number * (length // 2)
        while index[first] < start:
            first += 1
        row = first
        for offset in range(length):
            before[offset + 1] = before[offset]
            if row < len(index) and index[row] - start == offset:
                for stream in range(0, counts.shape[1], 2):
                    before[offset + 1] += counts[row, stream]
                row += 1
        square, total, weight = squares[place], 0.0, 0.0
        for i in range(far, length - far):
            usual = (before[i + far] - before[i - far]) * (near / far)
            square[i] = (before[i + near] - before[i - near] - usual) ** 2 * taper[i]
            total += square[i]
            weight += taper[i]
        for i in range(far, length - far):
            square[i] -= total / weight * taper[i]
    return squares


@kernel
def add_burst_products(transforms: Complexes, bursts: Complexes, products: Complexes) -> None:
    """Add each segment's ``|Q|²`` to the first row, and ``X_i · conj(Q)`` to row i + 1."""
    for segment in range(len(transforms)):
        for k in range(products.shape[1]):
            conjugate = bursts[segment, k].conjugate()
            products[0, k] += bursts[segment, k] * conjugate
            for i in range(transforms.shape[1]):
                products[i + 1, k] += transforms[segment, i, k] * conjugate


@kernel
def add_periodograms(transforms: Complexes, sums: Floats, power: Floats, tally: Floats) -> None:
    """Add each segment's ``X_i · conj(X_j)`` to `power`, and its size to `tally`.

    The matrix is Hermitian, so ``power[i, j]`` holds the real part for i ≥ j, and ``power[j, i]``
    the imaginary part. `tally` holds the sum of the segments' sizes, and of their squares.
    """
    streams, _, frequencies = power.shape
    for segment in range(len(transforms)):
        size = 0.0
        for i in range(streams):
            size += sums[segment, i]
            for j in range(i + 1):
                if sums[segment, i] == 0 or sums[segment, j] == 0:
                    continue
                first, second = transforms[segment, i], transforms[segment, j]
                real, imaginary = power[i, j], power[j, i]
                for k in range(frequencies):
                    real[k] += first[k].real * second[k].real + first[k].imag * second[k].imag
                for k in range(frequencies if i > j else 0):
                    imaginary[k] += first[k].imag * second[k].real - first[k].real * second[k].imag
        tally[0] += size
        tally[1] += size * size


@kernel
def add_occupancy(
    index: Integers, counts: Floats, now: Floats, totals: Floats, occupancy: Floats
) -> None:
    """Follow arrivals less departures through the bins.

    `now` holds the latest bin and that difference. `occupancy` holds the number of bins passed,
    the sums of the difference and of its square over them, and its least value.
    """
    previous, level = now[0], now[1]
    for row in range(len(index)):
        elapsed = index[row] - previous
        occupancy[0] += elapsed
        occupancy[1] += elapsed * level
        occupancy[2] += elapsed * level * level
        occupancy[3] = min(occupancy[3], level)
        for stream in range(0, len(totals), 2):
            totals[stream] += counts[row, stream]
            totals[stream + 1] += counts[row, stream + 1]
            level += counts[row, stream] - counts[row, stream + 1]
        previous = index[row]
    now[0], now[1] = previous, level


@kernel
def convolution_matrix(masses: Floats, centres: Floats) -> Floats:
    """Give the matrix that adds a time with these masses to another time on the same cells.

    Each sum is shared between the two nearest centres so as to keep its mean.
    """
    cells = len(centres)
    matrix = np.zeros((cells, cells))
    for other in range(cells):
        if masses[other] < 1e-12:
            continue
        below = min(other, cells - 2)
        for cell in range(cells):
            total = centres[other] + centres[cell]
            while below < cells - 2 and centres[below + 1] <= total:
                below += 1
            upper = min((total - centres[below]) / (centres[below + 1] - centres[below]), 1.0)
            matrix[below, cell] += masses[other] * (1 - upper)
            matrix[below + 1, cell] += masses[other] * upper
    return matrix
