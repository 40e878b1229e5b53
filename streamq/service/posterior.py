"""How far the fitted laws could be from the truth.

Intervals from the mixtures' own parameters would assume that the truth is such a mixture. So each
density may also be bent by smooth bumps, large in the tails where little is known, and the fit is
linearised in both. The answer itself is bent only as far as the data favour (empirical Bayes).
Sampling error is the larger of what theory predicts and what the blocks show.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from ..arguments import Floats
from ..jackknife import Jackknife, student_quantile
from . import mixture
from .fit import Fit, misfit, prior_precision, sensitivity
from .responses import Responses

# Bumps sit at these normal scores of the fitted law, and are as wide as their spacing.
BUMP_SCORES = np.arange(-3.0, 3.6, 0.5)
BUMP_WIDTH = 0.4
# Before the data, a bump may change the density by 30% at the median and 100% at the 1% tails.
BUMP_SPREAD = 0.3 + 0.13 * BUMP_SCORES**2
# The shares of that spread among which the answer's own is chosen. The first leaves it unbent.
BENDS = (1e-3, 0.25, 0.5, 1.0)
# Twice the log likelihood that bending must gain.
BEND_EVIDENCE = 1.0
# Fewer equal blocks than this say too little about the variance to be heard.
MIN_DEGREES = 4


@dataclass(frozen=True, slots=True)
class Margin:
    """How far below and above a fitted value its interval reaches."""

    below: float
    above: float


class Posterior:
    """The fit, linearised. `masses` holds each stage's final law."""

    def __init__(self, responses: Responses, fit: Fit, sizes: Floats, confidence: float) -> None:
        self._moves = [
            np.hstack([mixture.mass_slopes(rows, responses.edges), _bumps(masses)])
            for rows, masses in zip(fit.mixtures, fit.masses, strict=True)
        ]
        self._starts = np.cumsum([0, *(moves.shape[1] for moves in self._moves)])
        self._prior = np.concatenate(
            [np.append(prior_precision([rows]), BUMP_SPREAD**-2) for rows in fit.mixtures]
        )
        self._noise = np.sqrt(fit.dispersion)
        columns = [sensitivity(responses, fit.masses, *pair) for pair in enumerate(self._moves)]
        self._jacobian = np.hstack(columns) / self._noise
        self._covariance = np.linalg.inv(self._jacobian.T @ self._jacobian + np.diag(self._prior))
        self._residuals = fit.residuals / self._noise
        self._influences = responses.influences.reshape(len(sizes), -1) / self._noise
        self._jackknife = Jackknife(sizes, confidence)
        self._critical = student_quantile((1 + confidence) / 2, np.inf)
        self._unbent, self.masses = fit.masses, self._bend(responses, fit)
        self._remainders = misfit(responses, self.masses) / self._noise

    def margin(self, stage: int, coefficients: Floats) -> Margin:
        """Give the interval of ``coefficients @ masses``, around it and its fully bent form."""
        gradient = np.zeros(len(self._prior))
        gradient[self._starts[stage] : self._starts[stage + 1]] = coefficients @ self._moves[stage]
        direction = self._covariance @ gradient
        reading = self._jacobian @ direction
        variance = self._sampling_variance(reading) + self._prior @ direction**2
        reach, shift = self._critical * np.sqrt(variance), reading @ self._residuals
        shift -= coefficients @ (self.masses[stage] - self._unbent[stage])
        return Margin(float(reach + max(-shift, 0)), float(reach + max(shift, 0)))

    def extra_effect(self, effect: Floats) -> tuple[float, float]:
        """Give the amount of some other effect on the responses, and its standard error."""
        effect = effect / self._noise
        unexplained = effect - self._jacobian @ (self._covariance @ (self._jacobian.T @ effect))
        reading = unexplained / max(unexplained @ effect, 1e-100)
        return float(reading @ self._residuals), float(np.sqrt(self._sampling_variance(reading)))

    def remainder(self, effect: Floats) -> tuple[float, float, float]:
        """Give the amount of an effect with the laws held as they are, and two standard errors.

        The first is theory's, and the second also allows for differences between the blocks.
        """
        reading = effect * self._noise / max(effect @ effect, 1e-100)
        errors = np.sqrt([reading @ reading, self._sampling_variance(reading)])
        return float(reading @ self._remainders), float(errors[0]), float(errors[1])

    def _bend(self, responses: Responses, fit: Fit) -> list[Floats]:
        """Give each stage the bend of greatest marginal likelihood, if the fit gains by it."""
        curvature, slope = self._jacobian.T @ self._jacobian, self._jacobian.T @ self._residuals

        def precision(bends: list[float]) -> Floats:
            # The 1 keeps each mixture's own parameters where the linear model holds.
            diagonal: Floats = self._prior + 1
            for stop, bend in zip(self._starts[1:], bends, strict=True):
                diagonal[stop - len(BUMP_SCORES) : stop] = (bend * BUMP_SPREAD) ** -2
            return diagonal

        def evidence(bends: list[float]) -> float:
            prior = precision(bends)
            total = curvature + np.diag(prior)
            volume = np.linalg.slogdet(total)[1] - np.log(prior).sum()
            cost = BEND_EVIDENCE * np.count_nonzero(np.greater(bends, BENDS[0]))
            return float(slope @ np.linalg.solve(total, slope) - volume - cost)

        bends = [BENDS[0]] * len(fit.masses)
        for stage in range(len(bends)):
            bends = max(([*bends[:stage], b, *bends[stage + 1 :]] for b in BENDS), key=evidence)
        if max(bends) == BENDS[0]:
            return fit.masses
        step = np.linalg.solve(curvature + np.diag(precision(bends)), slope)
        parts = zip(fit.masses, self._moves, np.split(step, self._starts[1:-1]), strict=True)
        bent = [np.maximum(masses + moves @ part, masses / 10) for masses, moves, part in parts]
        bent = [masses / masses.sum() for masses in bent]
        residuals = misfit(responses, bent)
        return bent if residuals @ residuals < fit.residuals @ fit.residuals else fit.masses

    def _sampling_variance(self, reading: Floats) -> float:
        """Give the variance of a weighted sum of the responses."""
        variance = float(reading @ reading)
        if self._jackknife.degrees < MIN_DEGREES:
            return variance
        left_out = (self._influences @ reading) / (1 - self._jackknife.shares)
        return max(variance, self._jackknife.error(np.append(0.0, left_out)) ** 2)


def _bumps(masses: Floats) -> Floats:
    scores = ndtri(np.clip(np.cumsum(masses) - masses / 2, 1e-12, 1 - 1e-12))
    scores = np.clip(scores, BUMP_SCORES[0], BUMP_SCORES[-1])
    heights = np.exp(-0.5 * ((scores[:, None] - BUMP_SCORES) / BUMP_WIDTH) ** 2)
    return np.asarray(masses[:, None] * (heights - masses @ heights))
