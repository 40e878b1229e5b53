"""The tail estimators of Glynn and Zeevi (1999), each as the paper gives it.

As printed they depend on the units of time and level. Here t counts cycles, and the Pareto forms
measure levels in units of the mean level while busy. M is the highest level seen.
"""

import math
from collections.abc import Callable

import numpy as np

from .decay import last_reached_by
from .window import Window

# Remark 3.7 averages over several levels: here these shares of the maximum.
_EXTRAPOLATION_SHARES = np.linspace(0.3, 0.6, 7)
# The Weibull shape is fitted between the levels that these powers of t cycles reached.
_WEIBULL_POWERS = (0.25, 0.6)


def extremal(window: Window, height: float) -> float:
    """Give log α̂₂ = −b·log t / M. Assumes an exponential tail."""
    return -height * _log_cycles(window) / window.highest


def pareto(window: Window, height: float) -> float:
    """Give log α̂₃ = −log b·log t / log M. Assumes a Pareto tail and short excursions."""
    return -_log_height(window, height) * _pareto_index(window)


def pareto_queue(window: Window, height: float) -> float:
    """Give log α̂₄ = (1 − log t / log M)·log b. Assumes a queue whose jobs have a Pareto tail."""
    return _log_height(window, height) * (1 - _pareto_index(window))


def weibull(window: Window, height: float) -> float:
    """Give −(b/M)^γ·log t, from M / (log t)^(1/γ) → θ^(−1/γ) in Theorem 2.10.

    Assumes a tail exp(−θ·b^γ). The paper takes γ as known; here the cycles' maxima give it.
    """
    log_cycles, reached = _log_cycles(window), window.clusters[0]
    high, low = (
        max(last_reached_by(window, math.exp(power * log_cycles)), 0) for power in _WEIBULL_POWERS
    )
    rarity = np.log(np.log(window.cycles / reached[[high, low]]))
    shape = (rarity[0] - rarity[1]) / np.log(window.edges[high] / window.edges[low])
    shape = min(max(shape, 0.1), 4.0) if np.isfinite(shape) else 1.0
    return float(-np.power(height / window.highest, shape) * log_cycles)


def extrapolation(window: Window, height: float) -> float:
    """Give log α̂₅ = b·log α̂₁(γ) / γ, averaged over levels γ as Remark 3.7 suggests.

    Assumes an exponential tail with a prefactor near one.
    """
    levels = window.levels
    slopes = [
        np.log(levels.average(levels.share_above(level))[0]) / level
        for level in window.highest * _EXTRAPOLATION_SHARES
    ]
    return float(height * np.mean(slopes))


def _log_cycles(window: Window) -> float:
    return math.log(max(window.cycles, 1))


def _log_height(window: Window, height: float) -> float:
    return math.log(max(height / window.busy_height, 1))


def _pareto_index(window: Window) -> float:
    return _log_cycles(window) / max(_log_height(window, window.highest), 1e-9)


LOG_ESTIMATORS: dict[str, Callable[[Window, float], float]] = {
    "extremal": extremal,
    "pareto": pareto,
    "pareto-queue": pareto_queue,
    "weibull": weibull,
    "extrapolation": extrapolation,
}
