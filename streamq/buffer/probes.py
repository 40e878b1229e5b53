"""The probe estimator of Nieman, Mandjes and Ravner, exactly as published."""

import math
import operator
from collections.abc import Iterator, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from river.base import Base

from .. import state
from ..arguments import Floats, Time, column, positive, seconds, share
from ..estimate import Estimate, Status
from ..jackknife import normal_quantile
from ..samples import check_samples
from .answers import NOTHING, TOO_SHORT, Interval, Objection, answer
from .probe_clocks import (
    DUE,
    EMPTY,
    LAPLACE,
    LATEST,
    MOST_PROBES_A_STEP,
    PROBES,
    TELESCOPED,
    TRACK,
    probe,
    wait,
)
from .records import blank

_KIND, _VERSION, _METHOD = "probes", 1, "probes"
# Resamples times values of α. It keeps the state under 64 MB.
_MOST_SUMS = 1_000_000
# Single samples are passed on this many at a time, which changes no result.
_QUEUE = 1024
# Busy periods, and probes of an empty buffer a clock, that a normal interval is taken to need.
_FEWEST_CYCLES = 30
# One busy period may take this share of the trace before the buffer counts as not emptying.
_LONGEST_BUSY = 0.25
# Rounding to the grid may add this share to the variance (11): a 95% interval then covers 92%.
_MOST_ROUNDING = 0.25

_RARELY_EMPTY = Objection(
    Status.DOUBTFUL,
    "The buffer went without emptying for much of the trace, and probes rely on its emptying; "
    "use BufferMonitor.phi, which does not.",
)
_COARSE = Objection(
    Status.DOUBTFUL,
    "The samples are too far apart for the paper's interval, which is too narrow here; "
    "sample more often, or use BufferMonitor.phi.",
)
_TOO_FAST = Objection(
    Status.UNAVAILABLE,
    f"Every step between samples would hold over {MOST_PROBES_A_STEP} probes; lower probe_rate.",
)


class ProbeEstimator(Base):
    """Estimate the Lévy exponent φ of a buffer's net input from Poisson probes of its level.

    Each probe reads the sample nearest to it. With drain rate c, probe rate ξ and n probes,

        φ(α) = [ξ·(exp(−αVₙ) − exp(−αV₀)) + cα·#{Vᵢ = 0}] / Σ exp(−αVᵢ),

    which is the paper's (8), and its interval is from (11). Lévy input and the drain rate are taken
    on trust. `BufferMonitor.phi` checks them, is more accurate, and takes any α afterwards.

    Parameters
    ----------
    alphas
        The value or values of α that `phi` will be asked for.
    drain_rate
        In the level's unit a second.
    probe_rate
        ξ, in probes a second. Probing stops during an outage in the samples.
    resamples
        K: the estimate is the mean over this many independent clocks (Section 6). Together they
        probe at the rate Kξ, which the interval then uses.
    seed
        Sets the clocks.
    confidence
        The level of the intervals.
    sampled_at_probes
        The samples were themselves taken at Poisson times of rate ξ, so each is a probe: (7).

    Examples
    --------
    >>> from streamq.simulate import MG1
    >>> estimator = ProbeEstimator(1.0, drain_rate=1.0, resamples=10)
    >>> estimator.update_many(*MG1(0.5).sample(duration=50_000, step=0.1, seed=1))
    >>> round(estimator.phi(1.0).value, 2), MG1(0.5).phi(1.0)
    (0.75, 0.75)

    References
    ----------
    Nieman, D., Mandjes, M. and Ravner, L. (2022). Input estimation from discrete workload
    observations in a Lévy-driven storage system.
    """

    def __init__(
        self,
        alphas: float | Sequence[float] | Floats,
        drain_rate: float,
        probe_rate: float = 1.0,
        resamples: int = 1,
        seed: int = 0,
        confidence: float = 0.95,
        *,
        sampled_at_probes: bool = False,
    ) -> None:
        self.alphas = tuple(positive("alpha", a) for a in column("alphas", np.atleast_1d(alphas)))
        self.drain_rate = positive("drain_rate", drain_rate)
        self.probe_rate = positive("probe_rate", probe_rate)
        self.resamples, self.seed = operator.index(resamples), operator.index(seed)
        self.confidence = share("confidence", confidence)
        self.sampled_at_probes = bool(sampled_at_probes)
        if not 1 <= self.resamples * len(self.alphas) <= _MOST_SUMS:
            raise ValueError(f"resamples times the number of alphas must be 1 to {_MOST_SUMS:,}")
        if sampled_at_probes and resamples != 1:
            raise ValueError("samples taken at the probes cannot be resampled")
        if not 0 <= self.seed < 2**63:
            raise ValueError(f"seed must be from 0 to below 2**63, not {seed}")
        # The interval needs φ(2α) too.
        self._alphas = np.outer(self.alphas, [1, 2]).ravel()
        self._track = blank(TRACK)
        self._sums = np.zeros((self.resamples, 2, len(self._alphas)))
        self._clocks = np.zeros((self.resamples, 4))
        self._clocks[:, DUE] = [wait(seed, k, 0.0) / self.probe_rate for k in range(resamples)]
        self._clocks[:, LATEST] = math.inf
        self._latest = -math.inf
        self._queue: list[tuple[float, float]] = []

    def update(self, level: float, t: Time) -> None:
        """Take one sample of the level."""
        sample = float(level), seconds(t)
        if not (
            0 <= sample[0] < math.inf and math.isfinite(sample[1]) and sample[1] >= self._latest
        ):
            check_samples(sample[:1], sample[1:], self._latest)
        self._queue.append(sample)
        self._latest = sample[1]
        if len(self._queue) >= _QUEUE:
            self._flush()

    def update_many(self, levels: ArrayLike, times: ArrayLike) -> None:
        """Take many samples, in order of time."""
        values, instants = check_samples(levels, times, self._latest)
        if len(values):
            self._flush()
            self._probe(values, instants)
            self._latest = float(instants[-1])

    def phi(self, alpha: float) -> Estimate[float]:
        """Estimate φ(α), per second, at one of `alphas`."""
        if alpha not in self.alphas:
            raise ValueError(f"alpha must be one of the alphas given at the start, not {alpha}")
        self._flush()
        track = self._track.view(TRACK)[0]
        probed = self._clocks[:, PROBES] > 0
        if not probed.any():
            stopped = track["step"] > 0 and track["elapsed"] == 0
            return answer(NOTHING, _METHOD, _TOO_FAST if stopped else TOO_SHORT)
        clocks, sums = self._clocks[probed], self._sums[probed]
        at, probes = 2 * self.alphas.index(alpha), clocks[:, PROBES].sum()
        drain, empty_share = self.drain_rate * alpha, clocks[:, EMPTY].sum() / probes
        with np.errstate(all="ignore"):
            phi, twice = (self._exponent(clocks, sums, i) for i in (at, at + 1))
            variance = _variance(phi, twice, drain, self.probe_rate * len(clocks), empty_share)
            interval = Interval.around(
                phi, normal_quantile((1 + self.confidence) / 2) * np.sqrt(variance / probes)
            )
            # Where in its step the buffer emptied or filled is unknown. A uniform place would give
            # 1/12 here; twice that allows for the changes that a step hides.
            rounding = track["rounding"] / 6 * (phi / empty_share / track["elapsed"]) ** 2
        objection = None
        if track["longest_busy"] > _LONGEST_BUSY * track["elapsed"]:
            objection = _RARELY_EMPTY if probes > len(clocks) * _FEWEST_CYCLES**2 else TOO_SHORT
        elif min(track["emptyings"], clocks[:, EMPTY].mean()) < _FEWEST_CYCLES:
            objection = TOO_SHORT
        elif not self.sampled_at_probes and rounding > _MOST_ROUNDING * variance / probes:
            objection = _COARSE
        return answer(interval, _METHOD, objection)

    def to_bytes(self) -> bytes:
        """Save the estimator."""
        self._flush()
        arrays = {"track": self._track, "clocks": self._clocks, "sums": self._sums}
        return state.pack(_KIND, _VERSION, {"parameters": self._get_params(), **arrays})

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """Load what `to_bytes` saved, or raise ValueError."""
        with state.unpack(data, _KIND, _VERSION) as (_, tree):
            self = cls(**tree["parameters"])
            self._track[:], self._clocks[:] = tree["track"], tree["clocks"]
            self._sums[:] = tree["sums"]
            track = self._track.view(TRACK)[0]
            if not self.sampled_at_probes and not (self._clocks[:, DUE] > track["elapsed"]).all():
                raise ValueError("a probe clock is behind the samples")
            self._latest = float(track["time"]) if track["samples"] else -math.inf
            return self

    @classmethod
    def _unit_test_params(cls) -> Iterator[dict[str, Any]]:
        yield {"alphas": 1.0, "drain_rate": 1.0}

    def _exponent(self, clocks: Floats, sums: Floats, index: int) -> np.float64:
        """Average (8) over the clocks."""
        alpha = self._alphas[index]
        telescoped = np.exp(-alpha * clocks[:, LATEST]) + sums[:, TELESCOPED, index]
        above = self.probe_rate * telescoped + self.drain_rate * alpha * clocks[:, EMPTY]
        return np.float64((above / sums[:, LAPLACE, index]).mean())

    def _flush(self) -> None:
        if self._queue:
            levels, times = np.array(self._queue).T.copy()
            self._probe(levels, times)
            self._queue.clear()

    def _probe(self, levels: Floats, times: Floats) -> None:
        rules = (self._alphas, self.probe_rate, self.seed, self.sampled_at_probes)
        probe(levels, times, *rules, self._track, self._clocks, self._sums)


def _variance(phi: float, twice: float, drain: float, rate: float, empty_share: float) -> float:
    """Give σ² of (11), from φ(α), φ(2α), cα, ξ and P(V = 0)."""
    ratio = 2 * phi / twice
    return phi**2 / (drain * empty_share) * (drain + 2 * rate * (1 - ratio) + ratio * (phi - twice))
