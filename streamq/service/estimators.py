"""The estimators of Wichelhaus and Langrock for a chain, each a function of the linear model.

By (38), the response of exit m to entry l is the product of the transforms G of the nodes from l to
m, times the share that takes that route. With feedback, G is that of the total time at the node.
"""

from collections.abc import Callable

import numpy as np

from ..arguments import Floats, choice
from .chain import Chain
from .events import Complexes
from .linear import LinearModel, Spectrum, diagonal, inversion_weights

TRANSFORM_METHODS = ("matrix", "diagonal", "counts")
ROUTING_METHODS = ("counts", "ratio", "least-squares")
# Relative step for derivatives: about the square root of a float's precision.
_STEP = 1e-7


class NotIdentifiableError(ValueError):
    """The estimator needs a stream that has no events."""


class ChainModel:
    """The paper's estimators, for a spectrum of streams ``A_0, D_0, A_1, D_1, ...``.

    `totals` holds the number of events in each stream. Silent streams are left out of the
    regression, so its matrix is not singular where a later node has no arrivals of its own.
    """

    def __init__(self, spectrum: Spectrum, totals: Floats) -> None:
        self.chain = Chain(np.asarray(totals, dtype=np.float64))
        if not self.chain.routes:
            raise NotIdentifiableError("there must be both arrivals and later departures")
        self.model = LinearModel(spectrum, self.chain.inputs, self.chain.outputs)

    def transform(self, node: int, method: str = "counts") -> tuple[Complexes, Floats]:
        """Give G at each frequency, and ``E|Ĝ − G|²`` by Theorem 5.2.

        ``matrix`` is (39) on the full regression (19). ``diagonal`` is (27) and (28), which assume
        independent inputs; the other inputs' signals then count as noise. ``counts`` is (40).
        """
        choice("method", method, TRANSFORM_METHODS)
        formula = self._by_counts if method == "counts" else self._by_sum
        transfer = self._diagonal_transfer() if method == "diagonal" else self.model.transfer
        gradient = _gradient(lambda matrix: formula(matrix, node), transfer)
        variance = self.model.variance(gradient)
        if method == "diagonal":
            variance = variance + self._cross_talk(gradient)
        return formula(transfer, node), variance

    def routing(self, node: int, method: str = "counts") -> Floats:
        """Give the share that moves on.

        ``counts`` is (33), ``ratio`` is (29) averaged over the frequencies, and ``least-squares``
        is (31).
        """
        if choice("method", method, ROUTING_METHODS) == "counts":
            return np.asarray(np.clip(1 - self.chain.leaving[node], 0, 1))
        self._response(self.model.transfer, node, node + 1)
        whole = self._by_sum(self.model.transfer, node)
        leaving = self._response(self.model.transfer, node, node, absent=0.0)
        if method == "ratio":
            return np.asarray(1 - (leaving / whole).real.mean(-1))
        return np.asarray(1 - (whole * leaving.conj()).real.sum(-1) / (abs(whole) ** 2).sum(-1))

    def density(self, node: int, lags: Floats) -> Floats:
        """Give (34) and (35): the Fourier sum (23) of (40). It rings, and can be negative.

        The frequencies must be 0, C, 2C and so on. G(0) is taken as 1.
        """
        frequencies = self.model.spectrum.frequencies
        transform = np.where(frequencies > 0, self._by_counts(self.model.transfer, node), 1)
        return np.asarray((transform @ inversion_weights(frequencies, lags).T).real)

    def _by_sum(self, transfer: Complexes, node: int) -> Complexes:
        """``G_j = H_jj + H_(j+1)j / H_(j+1)(j+1)``: those who leave, and those who move on."""
        if not any(route.entry <= node < route.exit for route in self.chain.routes):
            return self._response(transfer, node, node)
        through = self._response(transfer, node, node + 1)
        onward = through / self._response(transfer, node + 1, node + 1)
        return self._response(transfer, node, node, absent=0.0) + onward

    def _by_counts(self, transfer: Complexes, node: int) -> Complexes:
        """The shortest route over the node, less its parts before and after, each as in (40)."""
        over = [route for route in self.chain.routes if route.entry <= node <= route.exit]
        if not over:
            raise NotIdentifiableError(f"nobody is seen to pass node {node}")
        route = min(over, key=lambda route: route.exit - route.entry)
        transform = self._response(transfer, route.entry, route.exit) / route.share
        for entry, exit in ((route.entry, node - 1), (node + 1, route.exit)):
            if entry <= exit:
                transform *= self.chain.share(entry, exit) / self._response(transfer, entry, exit)
        return transform

    def _response(
        self, transfer: Complexes, entry: int, exit: int, absent: float | None = None
    ) -> Complexes:
        if entry not in self.chain.entries:
            raise NotIdentifiableError(f"node {entry} has no arrivals from outside")
        if exit in self.chain.exits:
            return transfer[..., self.chain.exits.index(exit), self.chain.entries.index(entry)]
        if absent is None:
            raise NotIdentifiableError(f"node {exit} has no departures to outside")
        return np.full(transfer.shape[:-2], absent, np.complex128)

    def _diagonal_transfer(self) -> Complexes:
        model = self.model
        power = diagonal(model.part(model.inputs, model.inputs))
        return model.part(model.outputs, model.inputs) / power[..., None, :]

    def _cross_talk(self, gradient: Complexes) -> Floats:
        """The variance that the diagonal shortcut adds, from chance cross-spectra of the inputs."""
        model = self.model
        power = diagonal(model.part(model.inputs, model.inputs))
        leak = np.einsum("...ia,...ib->...ab", gradient, model.transfer)
        terms = abs(leak) ** 2 * power[..., None, :] / power[..., None]
        others = 1 - np.eye(len(model.inputs))
        return np.asarray((terms * others).sum((-1, -2)) / model.spectrum.averages)


def _gradient(formula: Callable[[Complexes], Complexes], transfer: Complexes) -> Complexes:
    """Differentiate a rational function of the transfer matrix by each entry."""
    gradient, value = np.zeros_like(transfer), formula(transfer)
    for row, column in np.ndindex(transfer.shape[-2:]):
        moved = transfer.copy()
        step = _STEP * (abs(transfer[..., row, column]) + _STEP)
        moved[..., row, column] += step
        gradient[..., row, column] = (formula(moved) - value) / step
    return gradient
