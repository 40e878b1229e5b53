"""The Lévy exponent φ of the net input, after Nieman, Mandjes and Ravner (2022).

With drain rate c, E exp(−α·(net input in t seconds)) = exp(t·φ(α)). Each function returns a stack.
"""

import math

import numpy as np

from ..arguments import Floats
from .window import Window

# Fewer increments than this give no usable variance.
FEWEST_INCREMENTS = 50
# The effective number of steps, (Σx)²/Σx², below which a mean of exponentials is unreliable.
_FEWEST_EFFECTIVE = 25
# Steps from empty are used while θ times a step's drain is below this: the trapezoid rule in
# `cumulant` is then right to a few parts in a thousand.
_RESTART_REACH = 0.6


def grid_exponent(window: Window, alpha: float) -> Floats:
    """Estimate φ(α) by the limit of Nieman et al. (8) over ever more resamples.

    φ̂ = [(exp(−αVₙ) − exp(−αV₀))/T + cα·P̂(V = 0)] / mean(exp(−αV)).
    The input must be Lévy, and the buffer must be seen empty at times.
    """
    first, last = (np.maximum(window.blocks[end] - window.floor, 0) for end in ("first", "last"))
    changes = np.exp(-alpha * last) - np.exp(-alpha * first)
    telescoped = (changes.sum() - np.append(0, changes)) / window.duration
    laplace = window.levels.average(window.levels.exponential(-alpha))
    return np.asarray((telescoped + window.rate * alpha * (1 - window.busy_share)) / laplace)


def increment_exponent(window: Window, alpha: float) -> Floats:
    """Estimate φ(α) from steps that began too high to reach the floor.

    The work A that arrives in such a step is seen whole, and E exp(−αA) = E exp(Δ·(φ(α) − cα)).
    Uneven steps Δ are taken to have a gamma law. Assumes Lévy input; holds at any load.
    """
    inputs = window.inputs
    origin = float(inputs.mean[0 if alpha > 0 else -1])
    logarithm = np.log(inputs.average(inputs.exponential(-alpha, origin))) - alpha * origin
    step, unevenness = window.input_steps
    return np.asarray(window.rate * alpha - np.expm1(-unevenness * logarithm) / unevenness / step)


def has_increments(window: Window) -> bool:
    """Tell whether enough steps began well above empty, in more than one block."""
    total = window.inputs.total
    return bool(total[0] >= FEWEST_INCREMENTS and total.min() > 0)


def is_dominated(window: Window, alpha: float) -> bool:
    """Tell whether so few steps carry the mean of exp(−αA) that its interval cannot be trusted."""
    inputs = window.inputs
    terms = inputs.exponential(-alpha, float(inputs.mean[0 if alpha > 0 else -1]))
    return bool(
        (inputs.weights[0] @ terms) ** 2 < _FEWEST_EFFECTIVE * (inputs.weights[0] @ terms**2)
    )


def combine(window: Window, first: Floats, second: Floats) -> Floats:
    """Mix two estimates of one quantity in the proportion that has least variance."""
    difference = first - second
    spread = window.jackknife.covariance(difference, difference)
    weight = window.jackknife.covariance(first, difference) / spread if spread > 0 else 0.5
    return np.asarray(first - min(max(weight, 0), 1) * difference)


def cumulant(window: Window, theta: float, inflow: Floats | None) -> Floats:
    """Estimate Λ(θ) = cθ + φ(−θ), the log moment generating function of a second's input.

    Given `inflow`, the mean input m from all of the trace, only the curvature Λ(θ) − mθ is taken
    from the increments, and steps that began empty can be used too. For those, Itô's formula gives
    E[exp(θV) − 1 − θV] = φ(−θ)·∫E exp(θVₜ)dt + θ(c − m)Δ.
    """
    rate, inputs, restarts = window.rate, window.inputs, window.restarts
    plain = rate * theta + increment_exponent(window, -theta)
    if inflow is None:
        return np.asarray(plain)
    deep_time = window.sums["input_time"]
    curvature = plain - theta * (inputs.weights @ inputs.mean) / deep_time
    idle = window.sums["idle"]
    if idle.min() <= 0 or restarts.total.min() <= 0 or theta * rate * window.step > _RESTART_REACH:
        return np.asarray(inflow * theta + curvature)
    growth = restarts.average(restarts.exponential(theta)) - 1
    bend = (growth - theta * restarts.average(restarts.mean)) * restarts.total / idle
    from_empty = (bend + theta * (rate - inflow) * growth / 2) / (1 + growth / 2)
    pooled = (curvature * deep_time + from_empty * idle) / (deep_time + idle)
    return np.asarray(inflow * theta + pooled)


def decay_rate(window: Window, inflow: Floats | None, guess: float) -> Floats:
    """Solve φ(−θ) = 0 for the tail's decay rate, by the secant method in every row.

    The rows differ little, so they share two points that close in on row 0's root. The result is
    NaN if no root is found.
    """

    def surplus(theta: float) -> Floats:
        return np.asarray(cumulant(window, theta, inflow) / theta - window.rate)

    theta, value = guess, surplus(guess)
    previous, previous_value = 0.9 * guess, surplus(0.9 * guess)
    for _ in range(8):
        roots = theta - value * (theta - previous) / (value - previous_value)
        if not math.isfinite(roots[0]):
            break
        if abs(roots[0] - theta) < 0.01 * theta:
            return np.asarray(roots)
        previous, previous_value = theta, value
        theta = min(max(float(roots[0]), theta / 2), theta * 2)
        value = surplus(theta)
    return np.full_like(value, math.nan)
