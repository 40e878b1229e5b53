"""What to work out for each key, whichever engine does it."""

import math
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal

from ..errors import UsageError
from .protocols import RowKind

Command = Literal["buffer", "service", "admit"]

# About as many queues as one core keeps up with, at a sample a second each.
MAX_KEYS = 10_000
# With no limit and no target, a buffer is sized for this risk, so that there is an answer.
DEFAULT_PROBABILITY = 1e-3
# Unless told otherwise, a share is chosen this often in the time that a full buffer takes to drain.
_DECISIONS_A_DRAIN = 2
# Each drain rate is a monitor of its own for every key.
_MAX_DRAIN_RATES = 32

# The first is the default.
_KINDS: dict[str, tuple[RowKind, ...]] = {
    "buffer": ("levels", "arrivals"),
    "service": ("events", "counters"),
    "admit": ("levels",),
}
_POSITIVE = ("window", "every", "limit", "horizon", "sample_step", "time_scale", "stale_after")
# Saved monitors were built under these. The other settings only choose what is asked of them.
_LASTING = ("command", "kind", "window", "grace", "confidence", "drain_rates", "resting_level")
_LASTING_TOO = {
    "buffer": ("forget_on_change", "sample_step"),
    "service": ("time_scale",),
    "admit": ("limit", "probability", "every", "fallback"),
}


@dataclass(frozen=True, slots=True)
class Job:
    """A command and its settings. Each has the meaning of the flag of that name; times are seconds.

    `kind` says what the rows are: ``levels`` or ``arrivals`` for ``buffer``, and ``events`` or
    ``counters`` for ``service``. Settings that cannot work raise `UsageError`.
    """

    command: Command = "buffer"
    _: KW_ONLY
    kind: RowKind = "levels"
    window: float | None = None
    every: float | None = None
    grace: float = 0.0
    confidence: float = 0.95
    limit: float | None = None
    probability: float | None = None
    drain_rates: tuple[float, ...] = ()
    horizon: float | None = None
    alphas: tuple[float, ...] = ()
    resting_level: float | None = None
    forget_on_change: bool = False
    sample_step: float | None = None
    time_scale: float | None = None
    fallback: float | None = None
    stale_after: float | None = None
    max_keys: int = MAX_KEYS
    strict: bool = False

    def __post_init__(self) -> None:
        if self.command not in _KINDS:
            raise UsageError(f"the command must be buffer, service or admit, not {self.command!r}")
        if self.kind == "levels":
            self._set("kind", _KINDS[self.command][0])
        for name in ("drain_rates", "alphas"):
            self._set(name, tuple(dict.fromkeys(map(float, getattr(self, name)))))
        self._check_ranges()
        self._check_combination()
        if self.command == "buffer" and self.limit is None and self.probability is None:
            self._set("probability", DEFAULT_PROBABILITY)
        if self.command == "admit" and self.every is None and self.limit:
            self._set("every", self.limit / self.drain_rates[0] / _DECISIONS_A_DRAIN)
            if not 0 < (self.every or 0) < math.inf:
                raise UsageError("--limit and --drain-rate are too far apart to set --every from")

    def _set(self, name: str, value: object) -> None:
        object.__setattr__(self, name, value)

    def _check_ranges(self) -> None:
        positive = [(name, getattr(self, name)) for name in (*_POSITIVE, "max_keys")]
        positive += [("drain_rate", rate) for rate in self.drain_rates]
        positive += [("alpha", alpha) for alpha in self.alphas]
        for name, value in positive:
            if value is not None and not 0 < value < math.inf:
                raise UsageError(f"{flag(name)} must be above zero, not {value:g}")
        for name in ("grace", "resting_level"):
            if not 0 <= (getattr(self, name) or 0) < math.inf:
                raise UsageError(f"{flag(name)} must be zero or more, not {getattr(self, name):g}")
        for name in ("probability", "confidence"):
            if (value := getattr(self, name)) is not None and not 0 < value < 1:
                raise UsageError(f"{flag(name)} must lie strictly between 0 and 1, not {value:g}")
        if not 0 <= (self.fallback or 0) <= 1:
            raise UsageError(f"--fallback must be a share from 0 to 1, not {self.fallback:g}")

    def _check_combination(self) -> None:
        if self.kind not in _KINDS[self.command]:
            raise UsageError(f"{self.command} reads {' or '.join(_KINDS[self.command])}")
        if self.command == "admit":
            if self.limit is None or self.probability is None or len(self.drain_rates) != 1:
                raise UsageError("admit needs --limit, --probability and one --drain-rate")
            if (self.resting_level or 0) >= self.limit:
                raise UsageError("--limit must be above --resting-level")
        if self.kind == "arrivals":
            if not 0 < len(self.drain_rates) <= _MAX_DRAIN_RATES:
                raise UsageError(
                    f"--arrivals needs a --drain-rate, or up to {_MAX_DRAIN_RATES} to compare"
                )
            if self.resting_level:
                raise UsageError("--resting-level does not apply to --arrivals")
        elif len(self.drain_rates) > 1:
            raise UsageError("several drain rates can be compared only with --arrivals")
        elif self.sample_step is not None:
            raise UsageError("--sample-step applies only to --arrivals")
        if self.horizon is not None and self.limit is None:
            raise UsageError("--horizon needs --limit")


def lasting_settings(job: Job) -> dict[str, Any]:
    """Give the settings that must stay the same for saved state to be carried on, as JSON."""
    settings = {name: getattr(job, name) for name in _LASTING + _LASTING_TOO[job.command]}
    return settings | {"drain_rates": list(job.drain_rates)}


def flag(name: str) -> str:
    """Give the flag for a setting."""
    return "--" + name.replace("_", "-")
