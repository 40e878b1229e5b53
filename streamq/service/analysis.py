"""All that follows from one state of the sums. Each part is computed once, when first asked."""

from functools import cached_property

import numpy as np

from ..estimate import Check, Status
from . import checks
from .chain import MIN_EVENTS, Chain
from .checks import Occupancy
from .crowding import crowding
from .fit import fit_laws
from .law import Law
from .posterior import Posterior
from .responses import Responses, measure_responses
from .spectra import Spectra
from .welch import Welch

# Times up to this share of the longest segment are in view: the taper keeps two thirds of them.
HORIZON = 0.25
# A law with more than this share out of view is not known yet.
UNSEEN_SHARE = 0.1
# Nor is one whose CDF at the median is uncertain by more than this, either way.
VAGUE_SHARE = 0.15
# Nor one whose record spans fewer medians than this: an interval that is narrow then is so by luck.
MIN_SPAN = 200
# Crowding of this many standard errors widens the intervals. Chance gives it in one run of 15.
HINT = 1.5

CHECKS = ("clock", "causality", "balance", "crowding", "fit", "queueing", "stragglers")
TOO_SHORT = "There are too few events so far; wait for a few hundred service times."
TOO_REGULAR = "The arrivals are too evenly paced to be traced in the departures; add random jitter."


class NoAnswerError(Exception):
    """A question has no value yet, for this reason."""

    def __init__(self, status: Status, reason: str) -> None:
        super().__init__(reason)
        self.status, self.reason = status, reason


class Analysis:
    """The layout, spectra, laws and checks of a `Welch` that has at least one block."""

    def __init__(self, welch: Welch, confidence: float) -> None:
        summaries = welch.blocks.summaries
        self.confidence = confidence
        self.grid = welch.grid
        self.totals = np.array([summary.totals for summary in summaries])
        self.chain = Chain(self.totals.sum(0))
        self.spectra = Spectra(welch, len(self.chain.inputs))
        self.balance = checks.check_balance(self.chain)
        moments = np.array([summary.occupancy for summary in summaries])
        self.occupancy = Occupancy.from_blocks(moments, self.grid, self.totals[:, 0::2].sum())
        self._clock = checks.check_clock(self.grid, welch.pace)

    @property
    def horizon(self) -> float:
        """The longest time that can be seen, in seconds."""
        return HORIZON * self.spectra.longest_segment

    def stage_law(self, node: int) -> Law:
        """Give the law of the stage that holds a node, or raise `NoAnswerError`."""
        self.require_flow()
        stage = self.chain.stage_of(node)
        if stage is None:
            reason = f"Nobody is seen to pass node {node}; check its arrivals and departures."
            raise NoAnswerError(Status.UNAVAILABLE, reason)
        self.require_spectra()
        law = self._laws[stage]
        if not self._in_view(law):
            reason = (
                f"Departures do not follow arrivals within the {self.horizon:.3g} s that can be "
                "seen so far; wait, or use a longer window."
            )
            raise NoAnswerError(Status.WARMING_UP, reason)
        return law

    def law(self, node: int) -> Law:
        """Give a node's own law, or raise `NoAnswerError`."""
        law = self.stage_law(node)
        nodes = next(nodes for nodes in self.chain.stages if node in nodes)
        if len(nodes) > 1:
            reason = (
                f"Nobody joins or leaves between nodes {nodes[0]} and {nodes[-1]}, so only their "
                f"total time (median {law.inverse(0.5):.3g} s) can be seen; count them as one node."
            )
            raise NoAnswerError(Status.UNAVAILABLE, reason)
        return law

    def concern(self) -> tuple[Status, str] | None:
        """Say which failed check casts doubt on all the times, if any does."""
        for check in self.checks:
            if check.passed is False and check.name != "stragglers" and check.reason:
                return Status.DOUBTFUL, check.reason
        return None

    def inflation(self, node: int) -> float:
        """Give a factor by which waiting, even if it is not proved, may have raised the times."""
        stage = self.chain.stage_of(node)
        amount, error = (0.0, 0.0) if stage is None else self._crowding.get(stage, (0.0, 0.0))
        return 1 + amount - error if amount > HINT * error else 1.0

    def vagueness(self, node: int) -> tuple[Status, str] | None:
        """Give a concern if even the node's median is too uncertain to use."""
        law = self.stage_law(node)
        _, low, high = law.cdf(law.inverse(0.5))
        _, early, late = law.quantile(0.5)
        # The CDF of a nearly constant time is steep, and uncertain however well the time is known.
        vague = high - low > 2 * VAGUE_SHARE and late - early > VAGUE_SHARE * late
        if vague or self.occupancy.duration < MIN_SPAN * law.inverse(0.5):
            return Status.WARMING_UP, "The times are still uncertain; wait, or use a longer window."
        return None

    @cached_property
    def checks(self) -> list[Check]:
        """The assumptions' tests. Raises `NoAnswerError` while there is no fit to test."""
        self.require_spectra()
        chain, laws = self.chain, self._laws
        seen = [stage for stage, law in enumerate(laws) if self._in_view(law)]
        if not seen:
            self.stage_law(chain.stages[0][0])
        customers = float(chain.totals[0::2].sum())
        visits = chain.reached[[nodes[0] for nodes in chain.stages]] / customers
        least, most = visits @ [(law.least_mean(), law.mean()[2]) for law in laws]
        return [
            self._clock,
            checks.check_causality(self._responses, self._posterior, self.grid.step > 0),
            self.balance,
            checks.check_crowding(list(self._crowding.values())),
            checks.check_fit(self._responses, self._posterior),
            checks.check_queueing(self.occupancy, least * (len(seen) == len(laws)), customers),
            checks.check_stragglers(self.occupancy, most, customers),
        ]

    @property
    def stragglers(self) -> tuple[Status, str] | None:
        """Give a concern if some customers stay longer than the laws allow."""
        reason = self.checks[CHECKS.index("stragglers")].reason
        return (Status.DOUBTFUL, reason) if reason else None

    def require_spectra(self) -> None:
        """Raise `NoAnswerError` unless some level has enough segments."""
        self.require_flow()
        if not self.spectra.bands:
            raise NoAnswerError(Status.WARMING_UP, TOO_SHORT)

    def require_flow(self) -> None:
        """Raise `NoAnswerError` unless customers are seen to come and go."""
        chain = self.chain
        if self.grid.totals:
            reason = (
                "The counts only rise, like running totals; give their differences (--counters)."
            )
            raise NoAnswerError(Status.UNAVAILABLE, reason)
        if chain.routes:
            return
        if chain.exits and (
            chain.entries or chain.totals[0::2].sum() < chain.totals.sum() / MIN_EVENTS
        ):
            reason = "There are departures but no arrivals before them; record the arrivals too."
            raise NoAnswerError(Status.UNAVAILABLE, reason)
        if chain.entries:
            reason = "There are arrivals but hardly any departures yet; record those too."
            raise NoAnswerError(Status.WARMING_UP, reason)
        raise NoAnswerError(Status.WARMING_UP, TOO_SHORT)

    def _in_view(self, law: Law) -> bool:
        return law.share_beyond(self.horizon) <= UNSEEN_SHARE

    @cached_property
    def _crowding(self) -> dict[int, tuple[float, float]]:
        rate = self.chain.totals[0::2].sum() / self.occupancy.duration
        seen = (stage for stage, law in enumerate(self._laws) if self._in_view(law))
        found = {s: crowding(self.spectra, self.chain, self._laws, s, rate) for s in seen}
        return {stage: measured for stage, measured in found.items() if measured}

    @cached_property
    def _responses(self) -> Responses:
        return measure_responses(self.spectra, self.chain)

    @cached_property
    def _posterior(self) -> Posterior:
        if self.spectra.too_regular():
            raise NoAnswerError(Status.UNAVAILABLE, TOO_REGULAR)
        fit = fit_laws(self._responses, len(self.chain.stages))
        return Posterior(self._responses, fit, self.totals.sum(1), self.confidence)

    @cached_property
    def _laws(self) -> list[Law]:
        edges, posterior = self._responses.edges * self.grid.width, self._posterior
        return [Law(edges, posterior, i, self.grid.blur) for i in range(len(posterior.masses))]
