"""The linear model of departures given arrivals (Wichelhaus and Langrock, Sections 4 and 5).

Everything here is a function of a `Spectrum`, whether it was streamed or smoothed from a recording.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..arguments import Floats
from .events import Complexes

# Keeps the inverse finite when inputs are exact copies; far below any sampling error.
RIDGE = 1e-12


@dataclass(frozen=True, slots=True)
class Spectrum:
    """A cross-spectral matrix at some frequencies.

    Attributes
    ----------
    frequencies
        Radians per second.
    matrix
        ``matrix[..., f, j, k]`` is f_jk at frequency f: the transform of the covariance of stream j
        with stream k earlier. A Poisson stream's own spectrum is its rate over 2π.
    averages
        How many independent periodograms each estimate is worth: ``B·T / (2π ∫W²)`` in the paper.
    """

    frequencies: Floats
    matrix: Complexes
    averages: Floats


class LinearModel:
    """The regression of the `outputs` streams on the `inputs` streams, frequency by frequency.

    Attributes
    ----------
    transfer
        ``H = f_DA · f_AA⁻¹``, equation (19), by frequency, output and input.
    error_spectrum
        ``f_εε = f_DD − H · f_AD``, Theorem 4.4 (iii).
    precision
        ``f_AA⁻¹``.
    """

    def __init__(self, spectrum: Spectrum, inputs: Sequence[int], outputs: Sequence[int]) -> None:
        self.spectrum = spectrum
        self.inputs, self.outputs = list(inputs), list(outputs)
        arrivals, cross = self.part(inputs, inputs), self.part(outputs, inputs)
        ridge = RIDGE * diagonal(arrivals) + np.finfo(float).tiny ** 0.25
        inverse = np.linalg.inv(arrivals + ridge[..., None] * np.eye(len(inputs)))
        self.precision: Complexes = np.asarray(inverse, np.complex128)
        self.transfer: Complexes = cross @ self.precision
        explained = self.transfer @ self.part(inputs, outputs)
        self.error_spectrum: Complexes = self.part(outputs, outputs) - explained

    def part(self, rows: Sequence[int], columns: Sequence[int]) -> Complexes:
        """Give the spectra between two sets of streams."""
        return self.spectrum.matrix[..., list(rows), :][..., list(columns)]

    def variance(self, gradient: Complexes) -> Floats:
        """Give ``E|Σ gradient · (Ĥ − H)|²`` by Theorem 4.10, half of it in each of Re and Im.

        The covariance of Ĥ_ia with Ĥ_jb is ``f_εε[i, j] · f_AA⁻¹[b, a]`` over the averages.
        """
        terms = gradient, gradient.conj(), self.error_spectrum, self.precision
        total = np.einsum("...ia,...jb,...ij,...ba->...", *terms).real
        return np.asarray(np.maximum(total, 0) / self._residual_averages)

    def transfer_variance(self) -> Floats:
        """Give ``E|Ĥ − H|²`` for each entry, by Theorem 4.10."""
        noise = np.maximum(diagonal(self.error_spectrum), 0) / self._residual_averages[:, None]
        return noise[..., None] * diagonal(self.precision)[..., None, :]

    def coherence(self) -> Floats:
        """Give the share of each output's power that the inputs explain: ``|R|²``."""
        power = np.maximum(diagonal(self.part(self.outputs, self.outputs)), np.finfo(float).tiny)
        return np.clip(1 - diagonal(self.error_spectrum) / power, 0, 1)

    def coherence_variance(self) -> Floats:
        """Give ``2|R|²(1 − |R|²)²`` over the averages, by Theorem 5.9."""
        coherence = self.coherence()
        return 2 * coherence * (1 - coherence) ** 2 / self.spectrum.averages[:, None]

    def impulse_response(self, lags: ArrayLike) -> tuple[Floats, Floats]:
        """Give h by equation (23), and its variance by Theorem 4.11, by lag, output and input.

        The frequencies must be 0, C, 2C and so on. The variance takes their estimates as
        independent, so it needs C to be at least the bandwidth.
        """
        weights = inversion_weights(self.spectrum.frequencies, lags)
        response = np.einsum("uf,...fia->...uia", weights, self.transfer).real
        # Only the real part of each term counts, but at frequency zero that is all of the error.
        shares = np.abs(weights) ** 2 * np.where(self.spectrum.frequencies > 0, 0.5, 1.0)
        return response, np.einsum("uf,...fia->...uia", shares, self.transfer_variance())

    @property
    def _residual_averages(self) -> Floats:
        return np.maximum(self.spectrum.averages - len(self.inputs), 1.0)


def inversion_weights(frequencies: Floats, lags: ArrayLike) -> Complexes:
    """Give the weights of the Fourier sum (23), with negative frequencies folded onto positive."""
    spacing = frequencies[1] if len(frequencies) > 1 else 0.0
    if not (spacing > 0 and np.allclose(frequencies / spacing, np.arange(len(frequencies)))):
        raise ValueError("the frequencies must start at zero and be evenly spaced")
    u = np.atleast_1d(np.asarray(lags, dtype=np.float64))[:, None]
    factor = spacing / (2 * np.pi) * np.sinc(spacing * u / (2 * np.pi)) ** 2
    return np.asarray(factor * np.where(frequencies > 0, 2, 1) * np.exp(1j * u * frequencies))


def diagonal(matrices: Complexes) -> Floats:
    """Give the diagonals of Hermitian matrices."""
    return np.diagonal(matrices, axis1=-2, axis2=-1).real
