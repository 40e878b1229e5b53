"""How far the fitted laws could be from the truth.

Intervals from the mixtures' own parameters would assume that the truth is such a mixture. So each
density may also be bent by smooth bumps, large in the tails where little is known, and the fit is
linearised in both. Sampling error is the larger of what theory predicts and what the blocks show.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from ..arguments import Floats
from ..jackknife import Jackknife, student_quantile
from . import mixture
from .fit import Fit, prior_precision, sensitivity
from .responses import Responses

# Bumps sit at these normal scores of the fitted law, and are as wide as their spacing.
BUMP_SCORES = np.arange(-3.0, 3.6, 0.5)
BUMP_WIDTH = 0.4
# Before the data, a bump may change the density by 30% at the median and 100% at the 1% tails.
BUMP_SPREAD = 0.3 + 0.13 * BUMP_SCORES**2
# Fewer equal blocks than this say too little about the variance to be heard.
MIN_DEGREES = 4


@dataclass(frozen=True, slots=True)
class Margin:
    """How far below and above a fitted value its interval reaches."""

    below: float
    above: float


class Posterior:
    """The fit, linearised."""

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

    def margin(self, stage: int, coefficients: Floats) -> Margin:
        """Give the interval of ``coefficients @ masses``, around both the fit and its bent form."""
        gradient = np.zeros(len(self._prior))
        gradient[self._starts[stage] : self._starts[stage + 1]] = coefficients @ self._moves[stage]
        direction = self._covariance @ gradient
        reading = self._jacobian @ direction
        variance = self._sampling_variance(reading) + self._prior @ direction**2
        reach, shift = self._critical * np.sqrt(variance), reading @ self._residuals
        return Margin(float(reach + max(-shift, 0)), float(reach + max(shift, 0)))

    def extra_effect(self, effect: Floats) -> tuple[float, float]:
        """Give the amount of some other effect on the responses, and its standard error."""
        effect = effect / self._noise
        unexplained = effect - self._jacobian @ (self._covariance @ (self._jacobian.T @ effect))
        reading = unexplained / max(unexplained @ effect, 1e-100)
        return float(reading @ self._residuals), float(np.sqrt(self._sampling_variance(reading)))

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
