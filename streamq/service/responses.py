"""The measured transfer function of each route, in units of its noise: what the laws are fitted to."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..arguments import Floats
from .cells import cell_edges, cell_responses
from .chain import Chain, Route
from .events import Complexes
from .linear import LinearModel, Spectrum, diagonal
from .spectra import Band, Spectra

# Neighbouring harmonics and overlapping segments repeat each other. For a Hann taper, sums over
# both have 35/18 · (1 + 6/35) times the variance that independent terms would.
REDUNDANCY = 41 / 18
# Harmonics on each side over which the error spectrum is smoothed.
NEIGHBOURS = 3
# A harmonic may weigh this much more than its neighbours. A sharper peak is a cycle in the
# arrivals, and service times that follow the same cycle would mislead the fit through it.
PEAK_LIMIT = 3.0
# No harmonic is trusted to better than this: the cells are no more exact.
NOISE_FLOOR = 1e-3


@dataclass(frozen=True, slots=True)
class Responses:
    """Real then imaginary parts at every harmonic, for each route.

    Attributes
    ----------
    edges
        The cells, in bins.
    basis
        The response of each cell, by row and cell.
    weights, values
        By route and row: ``values ≈ weights · (basis @ masses)``, with errors of variance one.
    influences
        By block, route and row: each block's part in those errors.
    """

    routes: list[Route]
    edges: Floats
    basis: Floats
    weights: Floats
    values: Floats
    influences: Floats


def measure_responses(spectra: Spectra, chain: Chain) -> Responses:
    """Regress departures on arrivals at every level, and weigh the results by Theorem 4.10."""
    edges = cell_edges(len(spectra.bands))
    basis = [cell_responses(b.depth)[b.harmonics, : len(edges) - 1] for b in spectra.bands]
    parts = zip(*(_regress(band, chain) for band in spectra.bands), strict=True)
    transfer, variance, influences = (np.concatenate(part, axis=-1) for part in parts)
    scale = np.tile(np.sqrt(2 / variance), 2)
    shares = np.array([[route.share] for route in chain.routes])
    return Responses(
        chain.routes,
        edges,
        np.ascontiguousarray(_real(np.concatenate(basis).T).T),
        scale * shares,
        scale * _real(transfer),
        scale * _real(influences),
    )


def _regress(band: Band, chain: Chain) -> tuple[Complexes, Floats, Complexes]:
    blocks = band.blocks[:, band.harmonics]
    count = blocks.shape[1]
    spectrum = Spectrum(np.arange(count, dtype=float), blocks.sum(0), np.full(count, band.segments))
    model = LinearModel(spectrum, chain.inputs, chain.outputs)
    power = diagonal(model.part(chain.outputs, chain.outputs))
    noise = np.maximum(diagonal(model.error_spectrum), 1e-12 * power + 1e-100)
    noise = np.exp(_neighbourhoods(np.log(noise)).mean(-1)) / (band.segments - len(chain.inputs))
    spread = diagonal(model.precision)
    spread = np.maximum(spread, np.median(_neighbourhoods(spread), axis=-1) / PEAK_LIMIT)
    inputs = blocks[..., chain.inputs]
    residuals = inputs[..., chain.outputs, :] - model.transfer @ inputs[..., chain.inputs, :]
    influences = residuals @ model.precision
    rows = [chain.exits.index(route.exit) for route in chain.routes]
    columns = [chain.entries.index(route.entry) for route in chain.routes]
    variance = REDUNDANCY * noise[:, rows] * spread[:, columns] + NOISE_FLOOR**2
    transfer = model.transfer[:, rows, columns]
    return transfer.T, variance.T, influences[..., rows, columns].swapaxes(-1, -2)


def _neighbourhoods(values: Floats) -> Floats:
    padded = np.pad(values, [(NEIGHBOURS, NEIGHBOURS), (0, 0)], mode="reflect")
    return sliding_window_view(padded, 2 * NEIGHBOURS + 1, axis=0)


def _real(values: Complexes) -> Floats:
    return np.concatenate([values.real, values.imag], axis=-1)
