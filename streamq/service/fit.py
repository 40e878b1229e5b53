"""Fit a law to every stage at once, by weighted least squares against the routes' responses.

Each stage starts with one component and gains another for as long as that explains more than
chance would. So a plain law costs three parameters, and a rich one gets as many as it can show.
"""

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from ..arguments import Floats
from . import mixture
from .cells import cell_centres
from .kernels import convolution_matrix
from .responses import REDUNDANCY, Responses

# The fall in χ² that a new component must bring. Noise alone gives this in a few fits in a hundred.
EVIDENCE = 14.0
MAX_COMPONENTS = 7
# The search stops when a step gains less χ² than this: a small part of one standard error.
TOLERANCE = 0.02
MAX_STEPS = 40


@dataclass(frozen=True, slots=True)
class Fit:
    """Each stage's mixture and masses, what is left unexplained, and χ² with the prior's part."""

    mixtures: list[Floats]
    masses: list[Floats]
    residuals: Floats
    cost: float

    @property
    def dispersion(self) -> float:
        """How much larger than expected the residuals' variance is; at least 1."""
        return max(REDUNDANCY * float(np.mean(self.residuals**2)), 1.0)


def fit_laws(responses: Responses, stages: int) -> Fit:
    """Give the best mixtures that the responses support."""
    fit = _refine(responses, _first_components(responses, stages))
    growing = list(range(stages))
    while growing:
        stage = growing.pop(0)
        richer = _with_one_more(responses, fit, stage)
        if richer is not None and _is_real(responses, fit, richer):
            fit = richer
            if len(fit.mixtures[stage]) < MAX_COMPONENTS:
                growing.append(stage)
    return fit


def sensitivity(responses: Responses, masses: list[Floats], stage: int, moves: Floats) -> Floats:
    """Give the change in all weighted responses for each column of changes in a stage's masses."""
    centres = cell_centres(responses.edges)
    changes = np.zeros((*responses.weights.shape, moves.shape[1]))
    for place, route in enumerate(responses.routes):
        if stage in route.stages:
            others = [masses[other] for other in route.stages if other != stage]
            moved = (
                convolution_matrix(_total(others, centres), centres) @ moves if others else moves
            )
            changes[place] = responses.weights[place, :, None] * (responses.basis @ moved)
    return changes.reshape(-1, moves.shape[1])


def misfit(responses: Responses, masses: list[Floats]) -> Floats:
    """Give what the stages' masses leave unexplained of all the weighted responses."""
    centres = cell_centres(responses.edges)
    totals = [_total([masses[s] for s in route.stages], centres) for route in responses.routes]
    return np.ravel(responses.values - responses.weights * (totals @ responses.basis.T))


def prior_precision(mixtures: list[Floats]) -> Floats:
    """Give the inverse variance of the prior on each parameter."""
    return np.tile(mixture.PRIOR_SPREAD**-2, sum(map(len, mixtures)))


def _is_real(responses: Responses, fit: Fit, richer: Fit) -> bool:
    """Weigh the fall in χ² against the noise in that very direction, as the blocks show it."""
    change = fit.residuals - richer.residuals
    by_block = responses.influences.reshape(-1, len(change)) @ change
    noise = max(float(by_block @ by_block / (change @ change + 1e-100)), richer.dispersion)
    return fit.cost - richer.cost > EVIDENCE * noise


def _total(masses: list[Floats], centres: Floats) -> Floats:
    return reduce(lambda total, more: convolution_matrix(more, centres) @ total, masses)


def _evaluate(responses: Responses, mixtures: list[Floats]) -> Fit:
    masses = [mixture.masses(rows, responses.edges) for rows in mixtures]
    residuals = misfit(responses, masses)
    prior = np.sum(((np.vstack(mixtures) - mixture.PRIOR_CENTRE) / mixture.PRIOR_SPREAD) ** 2)
    return Fit(mixtures, masses, residuals, float(residuals @ residuals + prior))


def _jacobian(responses: Responses, fit: Fit) -> Floats:
    return np.hstack(
        [
            sensitivity(responses, fit.masses, stage, mixture.mass_slopes(rows, responses.edges))
            for stage, rows in enumerate(fit.mixtures)
        ]
    )


def _refine(responses: Responses, mixtures: list[Floats]) -> Fit:
    """Run Levenberg and Marquardt's method from the given mixtures."""
    fit, damping = _evaluate(responses, mixtures), 1.0
    cuts = np.cumsum([len(rows) for rows in mixtures])[:-1]
    precision = prior_precision(mixtures)
    for _ in range(MAX_STEPS):
        rows, jacobian = np.vstack(fit.mixtures), _jacobian(responses, fit)
        slope = jacobian.T @ fit.residuals - precision * (rows - mixture.PRIOR_CENTRE).ravel()
        curvature = jacobian.T @ jacobian
        while damping < 1e12:
            step = np.linalg.solve(curvature + np.diag(precision + damping), slope)
            moved = np.clip(rows + step.reshape(rows.shape), mixture.LOWEST, mixture.HIGHEST)
            trial = _evaluate(responses, np.split(moved, cuts))
            if trial.cost <= fit.cost:
                break
            damping *= 8
        else:
            return fit
        gain, fit, damping = fit.cost - trial.cost, trial, damping / 4
        if gain < TOLERANCE * fit.dispersion:
            break
    return fit


def _first_components(responses: Responses, stages: int) -> list[Floats]:
    """Pick each stage's best single start, from the routes on which it is the only unknown."""
    rows, shapes = mixture.starting_components(responses.edges)
    mixtures, masses = [rows[:1]] * stages, [shapes[:, 0]] * stages
    unknown = set(range(stages))
    while unknown:
        open_stages = [unknown.intersection(route.stages) for route in responses.routes]
        fewest = min((others for others in open_stages if others), key=len)
        stage = min(fewest)
        usable = np.array([[others == {stage}] for others in open_stages])
        alone = replace(responses, weights=responses.weights * usable)
        errors = sensitivity(alone, masses, stage, shapes) - responses.values.reshape(-1, 1)
        best = int(np.argmin(np.einsum("ij,ij->j", errors, errors)))
        mixtures[stage], masses[stage] = rows[best : best + 1], shapes[:, best]
        unknown.remove(stage)
    return mixtures


def _with_one_more(responses: Responses, fit: Fit, stage: int) -> Fit | None:
    """Refit with the start that promises most, once the present parameters have made room."""
    rows, shapes = mixture.starting_components(responses.edges)
    effects = sensitivity(responses, fit.masses, stage, shapes - fit.masses[stage][:, None])
    jacobian = _jacobian(responses, fit)
    curvature = jacobian.T @ jacobian + np.diag(prior_precision(fit.mixtures))
    shared = jacobian.T @ effects
    sizes = np.einsum("ij,ij->j", effects, effects)
    sizes -= np.einsum("ij,ij->j", shared, np.linalg.solve(curvature, shared))
    pulls = fit.residuals @ effects
    weights = np.clip(pulls / np.maximum(sizes, 1e-9), 1e-4, 0.5)
    gains = weights * (2 * pulls - weights * sizes)
    best = int(np.argmax(gains))
    if gains[best] < EVIDENCE / 2 * fit.dispersion:
        return None
    mixtures = list(fit.mixtures)
    mixtures[stage] = mixture.with_component(mixtures[stage], rows[best], weights[best])
    return _refine(responses, mixtures)
