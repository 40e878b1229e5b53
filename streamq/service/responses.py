"""The measured transfer function of each route, in units of its noise, for fitting laws to."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..arguments import Floats
from ..jackknife import leave_one_out
from .cells import cell_edges, cell_responses
from .chain import Chain, Route
from .events import Complexes
from .linear import LinearModel, Spectrum, diagonal
from .segments import HOP, LENGTH, SHIFT
from .spectra import Band, Spectra

# Neighbouring harmonics and overlapping segments repeat each other. For a Hann taper, sums over
# both have 35/18 · (1 + 6/35) times the variance that independent terms would.
REDUNDANCY = 41 / 18
# Harmonics on each side over which the error spectrum is smoothed.
NEIGHBOURS = 3
# A harmonic may weigh this much more than its neighbours. A sharper peak is a cycle in the
# arrivals, and service times that follow the same cycle would mislead the fit through it.
PEAK_LIMIT = 3.0
# A block fades from the fit where its arrivals have more than this many times the usual power. The
# edge of a hole in the log is such a place: both streams stop at once, as if service took no time.
SURGE_LIMIT = 4.0
# No harmonic is trusted to better than this share of its route: the cells are no more exact, and
# the lowest harmonics of real traffic drift by as much.
NOISE_FLOOR = 5e-3
# A share π²/3 · (cycles a bin)² of the high frequencies' power is folded down. It errs the same way
# at every harmonic of a band, so it counts five times.
FOLDING = 5 * np.pi**2 / 3


@dataclass(frozen=True, slots=True)
class Responses:
    """Real then imaginary parts at every harmonic, for each route.

    Attributes
    ----------
    edges
        The cells, in bins.
    frequencies
        Each row's, in cycles a bin.
    basis
        The response of each cell, by row and cell.
    weights, values
        By route and row: ``values ≈ weights · (basis @ masses)``, with errors of variance one.
    influences
        By block, route and row: each block's part in those errors.
    """

    routes: list[Route]
    edges: Floats
    frequencies: Floats
    basis: Floats
    weights: Floats
    values: Floats
    influences: Floats


def measure_responses(spectra: Spectra, chain: Chain) -> Responses:
    """Regress departures on arrivals at every level, and weigh the results by Theorem 4.10."""
    edges = cell_edges(len(spectra.bands))
    basis = [cell_responses(b.depth)[b.harmonics, : len(edges) - 1] for b in spectra.bands]
    cycles = [np.arange(HOP)[b.harmonics] / (LENGTH << SHIFT * b.depth) for b in spectra.bands]
    finest = spectra.bands[0]
    loudest = diagonal(finest.blocks.sum(0))[HOP // 2 :, chain.inputs].mean(0) / finest.sizes.sum()
    parts = zip(*(_regress(band, chain, loudest) for band in spectra.bands), strict=True)
    transfer, variance, influences = (np.concatenate(part, axis=-1) for part in parts)
    scale = np.tile(np.sqrt(2 / variance), 2)
    shares = np.array([[route.share] for route in chain.routes])
    return Responses(
        chain.routes,
        edges,
        np.tile(np.concatenate(cycles), 2),
        np.ascontiguousarray(_real(np.concatenate(basis).T).T),
        scale * shares,
        scale * _real(transfer),
        scale * _real(influences),
    )


def smoothed(power: Floats) -> Floats:
    """Give the geometric mean over neighbouring harmonics, which are the first axis."""
    return np.asarray(np.exp(_neighbourhoods(np.log(power)).mean(-1)))


def _regress(band: Band, chain: Chain, loudest: Floats) -> tuple[Complexes, Floats, Complexes]:
    """Give each route's transfer function, its variance, and each block's part in its error.

    `loudest` is each input's power at the highest frequencies, for one event.
    """
    blocks = band.blocks[:, band.harmonics]
    fading = _fading(diagonal(blocks)[..., chain.inputs].sum(-1), band.sizes)
    segments = band.segments * (band.sizes @ fading) / band.sizes.sum()
    stack = leave_one_out(blocks * fading[..., None, None])
    model = LinearModel(
        Spectrum(np.zeros(len(segments)), stack, segments), chain.inputs, chain.outputs
    )
    power = diagonal(model.part(chain.outputs, chain.outputs))[0]
    noise = smoothed(np.maximum(diagonal(model.error_spectrum[0]), 1e-12 * power + 1e-100))
    noise /= np.maximum(segments - len(chain.inputs), 1)[:, None]
    spread = diagonal(model.precision[0])
    spread = np.maximum(spread, np.median(_neighbourhoods(spread), axis=-1) / PEAK_LIMIT)
    rows = [chain.exits.index(route.exit) for route in chain.routes]
    columns = [chain.entries.index(route.entry) for route in chain.routes]
    # Binning folds high frequencies onto low ones. The cells allow for as much of that as Poisson
    # arrivals give, but it swamps the little power that paced arrivals have at low frequencies.
    excess = np.maximum(loudest * spread * (band.sizes @ fading)[:, None] - 2, 0)[:, columns]
    folded = FOLDING * (np.arange(HOP)[band.harmonics, None] / LENGTH) ** 2 * excess
    floor = (NOISE_FLOOR + folded) * np.array([route.share for route in chain.routes])
    variance = REDUNDANCY * noise[:, rows] * spread[:, columns] + floor**2
    transfers = model.transfer[..., rows, columns].swapaxes(-1, -2)
    kept = 1 - band.sizes / band.sizes.sum()
    return transfers[0], variance.T, (transfers[0] - transfers[1:]) * kept[:, None, None]


def _fading(power: Floats, sizes: Floats) -> Floats:
    """Weigh each block at each harmonic. Only the arrivals decide, so this biases nothing."""
    busy = sizes > 0
    each = _neighbourhoods(power[busy].T).mean(-1).T / sizes[busy, None] + 1e-100
    usual = np.quantile(each, 0.5, axis=0, weights=sizes[busy], method="inverted_cdf")
    fading = np.ones_like(power)
    fading[busy] = np.minimum(SURGE_LIMIT * usual / each, 1) ** 2
    return fading


def _neighbourhoods(values: Floats) -> Floats:
    padded = np.pad(values, [(NEIGHBOURS, NEIGHBOURS), (0, 0)], mode="reflect")
    return sliding_window_view(padded, 2 * NEIGHBOURS + 1, axis=0)


def _real(values: Complexes) -> Floats:
    return np.concatenate([values.real, values.imag], axis=-1)
