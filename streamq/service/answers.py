"""Turn an analysis into estimates: a value, its interval, and the gravest concern about it."""

import math
from typing import TypeAlias

import numpy as np

from ..arguments import Floats
from ..estimate import Estimate, Status, Value
from ..jackknife import Jackknife, leave_one_out, student_quantile
from .analysis import TOO_SHORT, Analysis, NoAnswerError
from .chain import MIN_EVENTS, leaving_shares
from .checks import IMBALANCE
from .estimators import ChainModel
from .linear import LinearModel, Spectrum, inversion_weights

Concern: TypeAlias = tuple[Status, str] | None

# A time shorter than this many bins or clock steps cannot be told from its neighbours.
RESOLVED_BINS = 2.0
# The mean is left to extrapolation once this share of it lies out of view.
UNSEEN_MEAN = 0.1
# Frequencies for (29) and (31), over the median time of the two nodes: |G| is well above 0 there.
ROUTING_FREQUENCIES = np.geomspace(0.1, 1.0, 16)
# The Fourier sum (23) repeats after this many 99th percentiles, so that its factor is near 1
# over the law, and it stops where |G| has fallen to the level below, or at this many terms.
FOURIER_PERIOD, FOURIER_FLOOR, FOURIER_TERMS = 12.0, 0.03, 600


def mean(analysis: Analysis, node: int) -> Estimate[float]:
    """Estimate the mean time at a node."""
    law = analysis.law(node)
    value, low, high = law.mean()
    concern = _concern(analysis, node, _out_of_view(analysis, value, high)) or analysis.stragglers
    if concern is None and law.mean_beyond(analysis.horizon) > UNSEEN_MEAN * value:
        concern = Status.DOUBTFUL, "The tail is too heavy for the mean to be known; use quantiles."
    return _estimate(value, low / analysis.inflation(node), high, "mixture", concern)


def quantile(analysis: Analysis, node: int, q: float) -> Estimate[float]:
    """Estimate a quantile of the time at a node."""
    value, low, high = analysis.law(node).quantile(q)
    concern = _concern(analysis, node, _out_of_view(analysis, value, high))
    if concern is None and q > 1 - IMBALANCE:
        concern = analysis.stragglers
    return _estimate(value, low / analysis.inflation(node), high, "mixture", concern)


def cdf(analysis: Analysis, node: int, x: float) -> Estimate[float]:
    """Estimate the share of times at a node that are `x` or less."""
    law = analysis.law(node)
    value, low, high = law.cdf(x)
    high = min(high + law.share_beyond(x) - law.share_beyond(x * analysis.inflation(node)), 1.0)
    concern = _concern(analysis, node, _blurred(analysis, node, x))
    return _estimate(value, low, high, "mixture", concern)


def density(analysis: Analysis, node: int, x: float, method: str) -> Estimate[float]:
    """Estimate the density of the time at a node."""
    law = analysis.law(node)
    concern = _concern(analysis, node, _blurred(analysis, node, x))
    if method == "mixture":
        return _estimate(*law.density(x), method, concern)
    lowest, highest = analysis.spectra.frequency_range
    spacing = max(2 * math.pi / (FOURIER_PERIOD * law.inverse(0.99)), lowest)
    frequencies = spacing * np.arange(min(FOURIER_TERMS, max(highest // spacing, 2)))
    last = np.flatnonzero(abs(law.transforms(frequencies)) > FOURIER_FLOOR)[-1]
    frequencies = frequencies[: last + 2]
    stack = _stacked_model(analysis, frequencies).density(node, np.array([x]))[:, 0]
    # The same sum for the fitted law shows what the taper and the cut-off do to a density.
    seen = np.append(1, analysis.spectra.seen_transform(law.masses, frequencies[1:]))
    bias = abs((inversion_weights(frequencies, x) @ seen).real.item() - law.density(x)[0])
    return _jackknifed(analysis, stack, method, concern, bias)


def transform(analysis: Analysis, node: int, frequency: float, method: str) -> Estimate[complex]:
    """Estimate G at a frequency. The interval is a rectangle in the complex plane."""
    law, concern = analysis.law(node), _concern(analysis, node)
    if method == "mixture" or frequency == 0:
        if abs(frequency) > analysis.spectra.frequency_range[1]:
            concern = concern or (Status.DOUBTFUL, _too_coarse(analysis))
        return _estimate(*law.transform(frequency), method, concern)
    spectrum = _spectrum_at(analysis, frequency)
    values, variances = ChainModel(spectrum, analysis.chain.totals).transform(node, method)
    value = complex(values[0] if frequency > 0 else values[0].conjugate())
    # The taper weakens long delays, which matters for a law with sharp features.
    seen = analysis.spectra.seen_transform(law.masses, spectrum.frequencies)
    bias = abs(seen - law.transforms(spectrum.frequencies)).item()
    # Theorem 5.2 is for long records. With strongly clustered arrivals, the blocks scatter more.
    with np.errstate(all="ignore"):
        stack = _stacked_model(analysis, spectrum.frequencies).transform(node, method)[0][:, 0]
    jackknife = Jackknife(analysis.totals.sum(1), analysis.confidence)
    scatter = jackknife.error(stack.real) ** 2 + jackknife.error(stack.imag) ** 2
    variance = max(variances[0], scatter if math.isfinite(scatter) else 0.0)
    reach = (_critical(analysis, spectrum) * math.sqrt(variance / 2) + bias) * (1 + 1j)
    return _estimate(value, value - reach, value + reach, method, concern)


def coherence(analysis: Analysis, node: int, frequency: float) -> Estimate[float]:
    """Estimate how much of a node's departures the arrivals explain at a frequency."""
    analysis.require_spectra()
    if node not in analysis.chain.exits:
        reason = f"Node {node} has no departures to outside; ask about a node that has."
        raise NoAnswerError(Status.UNAVAILABLE, reason)
    spectrum = _spectrum_at(analysis, frequency)
    model = LinearModel(spectrum, analysis.chain.inputs, [2 * node + 1])
    value, variance = model.coherence().item(), model.coherence_variance().item()
    # Chance alone explains this much, and Theorem 5.9's variance vanishes where that is all.
    chance = (1 - value) * len(model.inputs) / spectrum.averages.item()
    reach = _critical(analysis, spectrum) * math.sqrt(variance + chance**2)
    return _estimate(
        value, max(value - chance - reach, 0.0), min(value + reach, 1.0), "welch", None
    )


def routing(analysis: Analysis, node: int, method: str) -> Estimate[float]:
    """Estimate the share that moves on from a node."""
    if method == "counts":
        return _counted_routing(analysis, node)
    both = analysis.law(node).inverse(0.5) + analysis.law(node + 1).inverse(0.5)
    frequencies = np.clip(ROUTING_FREQUENCIES / both, *analysis.spectra.frequency_range)
    stack = _stacked_model(analysis, frequencies).routing(node, method)
    return _jackknifed(analysis, stack, method, _concern(analysis, node), within=(0.0, 1.0))


def _counted_routing(analysis: Analysis, node: int) -> Estimate[float]:
    """Equation (33), with Wilson's interval, widened for those still inside and by the blocks."""
    analysis.require_flow()
    chain = analysis.chain
    reached, share = chain.reached[node], min(max(1 - chain.leaving[node], 0.0), 1.0)
    if reached < MIN_EVENTS:
        raise NoAnswerError(Status.UNAVAILABLE, f"Hardly anybody reaches node {node}.")
    try:
        stays = [analysis.stage_law(n[0]).mean()[2] for n in chain.stages if n[0] <= node]
    except NoAnswerError as error:
        raise NoAnswerError(Status.WARMING_UP, error.reason) from None
    z = student_quantile((1 + analysis.confidence) / 2, math.inf)
    centre = (share + z**2 / (2 * reached)) / (1 + z**2 / reached)
    reach = (
        z * math.sqrt(share * (1 - share) / reached + (z / reached / 2) ** 2) / (1 + z**2 / reached)
    )
    jackknife = Jackknife(analysis.totals.sum(1), analysis.confidence)
    if jackknife.degrees > 1:
        reach = max(
            reach, z * jackknife.error(leaving_shares(leave_one_out(analysis.totals))[1][:, node])
        )
    reach += (1 - share) * sum(stays) / analysis.occupancy.duration
    low, high = max(min(centre - reach, share), 0.0), min(max(centre + reach, share), 1.0)
    balance = analysis.balance
    concern = (Status.DOUBTFUL, balance.reason) if balance.reason else None
    return _estimate(float(share), float(low), float(high), "counts", concern)


def _estimate(
    value: Value, low: Value, high: Value, method: str, concern: Concern
) -> Estimate[Value]:
    if not np.isfinite([value, low, high]).all():
        raise NoAnswerError(Status.WARMING_UP, TOO_SHORT)
    status, reason = concern or (Status.OK, None)
    return Estimate(value, low, high, status, method, reason)


def _jackknifed(
    analysis: Analysis,
    stack: Floats,
    method: str,
    concern: Concern,
    bias: float = 0.0,
    within: tuple[float, float] = (-math.inf, math.inf),
) -> Estimate[float]:
    reach = Jackknife(analysis.totals.sum(1), analysis.confidence).half_width(stack) + bias
    if not math.isfinite(reach):
        raise NoAnswerError(Status.WARMING_UP, TOO_SHORT)
    value, low, high = np.clip(stack[0] + np.array([0, -reach, reach]), *within).tolist()
    return _estimate(float(value), float(low), float(high), method, concern)


def _stacked_model(analysis: Analysis, frequencies: Floats) -> ChainModel:
    """Give the estimators on all blocks, and on all but each in turn."""
    blocks = analysis.spectra.at(frequencies, by_block=True)
    stack = Spectrum(frequencies, leave_one_out(blocks.matrix), blocks.averages)
    return ChainModel(stack, analysis.chain.totals)


def _spectrum_at(analysis: Analysis, frequency: float) -> Spectrum:
    lowest, highest = analysis.spectra.frequency_range
    if abs(frequency) < lowest:
        reason = f"Frequencies below {lowest:.3g} rad/s need a longer record; ask for a higher one."
        raise NoAnswerError(Status.WARMING_UP, reason)
    if abs(frequency) > highest:
        raise NoAnswerError(Status.UNAVAILABLE, _too_coarse(analysis))
    return analysis.spectra.at(np.array([abs(frequency)]))


def _critical(analysis: Analysis, spectrum: Spectrum) -> float:
    degrees = 2 * (spectrum.averages.item() - len(analysis.chain.inputs))
    return student_quantile((1 + analysis.confidence) / 2, degrees)


def _concern(analysis: Analysis, node: int, own: Concern = None) -> Concern:
    """Give a failed check, or else the question's `own` concern, or else a lack of data."""
    vague = analysis.vagueness(node)
    return analysis.concern() or own or vague


def _out_of_view(analysis: Analysis, time: float, high: float) -> Concern:
    if time < RESOLVED_BINS * analysis.grid.width:
        return Status.DOUBTFUL, _too_coarse(analysis)
    if high > analysis.horizon:
        reason = f"Times above {analysis.horizon:.3g} s cannot be seen yet; wait for more data."
        return Status.WARMING_UP, reason
    return None


def _blurred(analysis: Analysis, node: int, x: float) -> Concern:
    """Give a concern if `x` is within the first bins, and they hold a good part of the law."""
    limit = RESOLVED_BINS * analysis.grid.width
    if 0 <= x < limit and analysis.law(node).share_beyond(limit) < 0.9:
        return Status.DOUBTFUL, _too_coarse(analysis)
    return None


def _too_coarse(analysis: Analysis) -> str:
    grid = analysis.grid
    if grid.step > grid.width / 2:
        return f"Times come in steps of {grid.step:.3g} s, too coarse for this; record them finer."
    return f"Bins of {grid.width:.3g} s are too coarse for this; set a smaller time scale."
