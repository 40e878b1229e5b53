"""The input of Nieman, Mandjes and Ravner's Section 6: a Gamma plus an inverse Gaussian process."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import special

from ..arguments import Floats, positive
from .poisson import PoissonModel

# The paper's γ and β. Its μ = 2/5 and λ = 1 (printed the other way round, which is unstable) give
# the inverse Gaussian part's Lévy density, _WEIGHT · x^(−3/2) · exp(−_TEMPERING · x).
_GAMMA_SHAPE, _GAMMA_RATE = 2.0, 5.0
_WEIGHT, _TEMPERING = 1 / math.sqrt(2 * math.pi), 1 / (2 * 0.4**2)
# The paper's ε. Smaller jumps, of which there are infinitely many, are left out.
_CUTOFF = 1e-5


def _rate_above(x: Floats | float, alpha: float = 0.0) -> Floats:
    """Give ∫ exp(−αy) ν(dy) over y > x."""
    scaled = np.sqrt((_TEMPERING + alpha) * x)
    tempered = np.exp(-(scaled**2)) * (1 - math.sqrt(math.pi) * scaled * special.erfcx(scaled))
    gamma = _GAMMA_SHAPE * special.exp1((_GAMMA_RATE + alpha) * x)
    return np.asarray(gamma + 2 * _WEIGHT * tempered / np.sqrt(x))


def _work_above(x: Floats | float) -> Floats:
    """Give ∫ y ν(dy) over y > x."""
    tempered = _WEIGHT * math.sqrt(math.pi / _TEMPERING) * special.erfc(np.sqrt(_TEMPERING * x))
    return np.asarray(_GAMMA_SHAPE / _GAMMA_RATE * np.exp(-_GAMMA_RATE * x) + tempered)


_JUMP_RATE, _WORK_RATE = float(_rate_above(_CUTOFF)), float(_work_above(_CUTOFF))
_MEAN_JUMP = _WORK_RATE / _JUMP_RATE


class _Jumps:
    """The jumps above the cutoff, in units of their mean."""

    moment_limit = min(_GAMMA_RATE, _TEMPERING) * _MEAN_JUMP

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        """Thin proposals of density x^(−3/2), which bounds ν since √x·exp(−βx) ≤ 1/√(2eβ)."""
        bound = _WEIGHT + _GAMMA_SHAPE / math.sqrt(2 * math.e * _GAMMA_RATE)
        sizes = np.empty(0)
        while len(sizes) < count:
            x = _CUTOFF / (1 - rng.random(count)) ** 2
            gamma = _GAMMA_SHAPE * np.sqrt(x) * np.exp(-_GAMMA_RATE * x)
            kept = rng.random(count) * bound < gamma + _WEIGHT * np.exp(-_TEMPERING * x)
            sizes = np.append(sizes, x[kept])
        return sizes[:count] / _MEAN_JUMP

    def exponent(self, alpha: float) -> float:
        if abs(alpha) < 1e-9:  # The difference below would cancel; the error here is under 1e-7.
            return alpha
        return 1 - float(_rate_above(_CUTOFF, alpha / _MEAN_JUMP)) / _JUMP_RATE

    def excess(self, x: Floats) -> Floats:
        size = x * _MEAN_JUMP
        least = np.maximum(size, _CUTOFF)
        return (_work_above(least) - size * _rate_above(least)) / _WORK_RATE


@dataclass(frozen=True)
class GammaInverseGaussian(PoissonModel):
    """A buffer fed by a Gamma(2, 5) process plus an inverse Gaussian (μ = 2/5, λ = 1) process.

    As in the paper's (22), jumps below 1e-5 are left out; the answers are exact for what remains.

    Parameters
    ----------
    load
        The default is the paper's, 0.797457. Any other scales the rate of jumps.
    drain_rate
        Changes the unit of time.
    """

    load: float = _WORK_RATE
    drain_rate: float = 1.0
    mean_size = _MEAN_JUMP

    def __post_init__(self) -> None:
        positive("load", self.load)
        positive("drain_rate", self.drain_rate)

    @cached_property
    def _law(self) -> _Jumps:
        return _Jumps()

    def _scaled(self, factor: float) -> Self:
        return replace(self, load=self.load * factor)
