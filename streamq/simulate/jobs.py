"""Laws of job sizes, each with mean 1: how to draw them, and the two integrals a queue needs."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import integrate, special

from ..arguments import Floats, choice, positive


class JobLaw(Protocol):
    """The law of a job's size B."""

    @property
    def moment_limit(self) -> float:
        """The θ from which E exp(θB) is infinite: 0 for a heavy tail."""

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        """Draw independent sizes."""

    def exponent(self, alpha: float) -> float:
        """Give E[1 − exp(−αB)], for α above −`moment_limit`."""

    def excess(self, x: Floats) -> Floats:
        """Give E max(B − x, 0), for x of zero or more."""


@dataclass(frozen=True)
class GammaMixture:
    """Gamma laws of one shape and several means. Shape 1 is (hyper)exponential."""

    shape: float
    means: tuple[float, ...] = (1.0,)
    weights: tuple[float, ...] = (1.0,)

    @property
    def moment_limit(self) -> float:
        return self.shape / max(self.means)

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        sizes = rng.gamma(self.shape, 1 / self.shape, count)
        if len(self.means) > 1:
            sizes *= rng.choice(self.means, count, p=self.weights)
        return sizes

    def exponent(self, alpha: float) -> float:
        logs = -self.shape * np.log1p(alpha * np.array(self.means) / self.shape)
        return -float(np.dot(self.weights, np.expm1(logs)))

    def excess(self, x: Floats) -> Floats:
        total = np.zeros_like(x)
        for mean, weight in zip(self.means, self.weights, strict=True):
            scaled = x * self.shape / mean
            work_above = mean * special.gammaincc(self.shape + 1, scaled)
            total += weight * (work_above - x * special.gammaincc(self.shape, scaled))
        return total


@dataclass(frozen=True)
class Atoms:
    """A few fixed sizes."""

    sizes: tuple[float, ...] = (1.0,)
    weights: tuple[float, ...] = (1.0,)
    moment_limit = math.inf

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        return rng.choice(np.array(self.sizes), count, p=self.weights)

    def exponent(self, alpha: float) -> float:
        return -float(np.dot(self.weights, np.expm1(-alpha * np.array(self.sizes))))

    def excess(self, x: Floats) -> Floats:
        return np.asarray(np.maximum(np.array(self.sizes) - x[:, None], 0) @ self.weights)


class Uniform:
    """Uniform between 0 and 2."""

    moment_limit = math.inf

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        return rng.uniform(0, 2, count)

    def exponent(self, alpha: float) -> float:
        return alpha * float(special.hyp1f1(1, 3, -2 * alpha))

    def excess(self, x: Floats) -> Floats:
        return np.square(np.maximum(1 - x / 2, 0))


@dataclass(frozen=True)
class Pareto:
    """P(B > x) = (smallest / x) ** index."""

    index: float
    moment_limit = 0.0

    def __post_init__(self) -> None:
        if self.index <= 1:
            raise ValueError(f"a Pareto shape must be above 1, not {self.index}")

    @property
    def smallest(self) -> float:
        return 1 - 1 / self.index

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        return self.smallest * (1 + rng.pareto(self.index, count))

    def exponent(self, alpha: float) -> float:
        return _exponent_by_quantiles(alpha, lambda u: self.smallest * u ** (-1 / self.index))

    def excess(self, x: Floats) -> Floats:
        beyond = (self.smallest / np.maximum(x, self.smallest)) ** (self.index - 1) / self.index
        return np.maximum(self.smallest - x, 0) + beyond


@dataclass(frozen=True)
class Lognormal:
    """log B is normal with standard deviation `sigma`."""

    sigma: float
    moment_limit = 0.0

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        return rng.lognormal(-(self.sigma**2) / 2, self.sigma, count)

    def exponent(self, alpha: float) -> float:
        sigma = self.sigma
        return _exponent_by_quantiles(
            alpha, lambda u: math.exp(-sigma * (special.ndtri(u) + sigma / 2))
        )

    def excess(self, x: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            score = self.sigma / 2 - np.log(x) / self.sigma
        return np.asarray(special.ndtr(score) - x * special.ndtr(score - self.sigma))


def _exponent_by_quantiles(alpha: float, size_above: Callable[[float], float]) -> float:
    """Integrate 1 − exp(−αB) over the logarithm of the share of jobs that are larger."""

    def integrand(depth: float) -> float:
        share = math.exp(-depth)
        return -math.expm1(-alpha * size_above(share)) * share

    return float(integrate.quad(integrand, 0, 50, epsabs=0, epsrel=1e-9, limit=200)[0])


def _two_point(ratio: float) -> JobLaw:
    """Two sizes in this ratio, each bringing half of the work."""
    weights = (ratio / (1 + ratio), 1 / (1 + ratio))
    return Atoms((0.5 / weights[0], 0.5 / weights[1]), weights)


def _hyperexponential(variance: float) -> JobLaw:
    """Two exponential laws, each bringing half of the work."""
    if variance < 1:
        raise ValueError(f"a hyperexponential shape must be at least 1, not {variance}")
    common = (1 + math.sqrt((variance - 1) / (variance + 1))) / 2
    return GammaMixture(1.0, (0.5 / common, 0.5 / (1 - common)), (common, 1 - common))


_FIXED: dict[str, JobLaw] = {
    "exponential": GammaMixture(1.0),
    "deterministic": Atoms(),
    "uniform": Uniform(),
}
# Each family with its default shape.
_SHAPED: dict[str, tuple[Callable[[float], JobLaw], float]] = {
    "gamma": (GammaMixture, 2.0),
    "two-point": (_two_point, 4.0),
    "hyperexponential": (_hyperexponential, 4.0),
    "pareto": (Pareto, 2.5),
    "lognormal": (Lognormal, 1.0),
}


def job_law(name: str, shape: float | None) -> JobLaw:
    """Look up a law by name, or raise ValueError."""
    if choice("jobs", name, [*_FIXED, *_SHAPED]) in _SHAPED:
        family, default = _SHAPED[name]
        return family(default if shape is None else positive("shape", shape))
    if shape is not None:
        raise ValueError(f"{name} jobs have no shape")
    return _FIXED[name]
