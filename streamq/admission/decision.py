"""A share, and why it was chosen, in an operator's words."""

from dataclasses import dataclass

from ..estimate import Status
from .load import MOST_LOAD
from .policy import Policy

# The first guess at the size of jobs has lost most of its weight after this many intervals.
_WARM_UP = 20
# A smaller margin on the offered load is not worth a mention.
_NOTABLE_MARGIN = 1.05


@dataclass(frozen=True, slots=True)
class Decision:
    """A share, and why it was chosen. Loads are work over drain capacity; None is unknown.

    Attributes
    ----------
    fraction
        The share of offered work to admit.
    status
        ``ok``; ``warming_up``; ``overloaded`` while the backlog is at or above the limit;
        ``doubtful`` if the target is being missed or the share has no effect; or ``stale``.
    reason
        One sentence, whatever the status.
    offered_load
        The load before any is refused.
    target_load
        The most load that was safe to admit, given the backlog when the share was chosen.
    time_over_limit
        The recent share of time at or above the limit, to compare with the target.
    """

    fraction: float
    status: Status
    reason: str
    offered_load: float | None
    target_load: float | None
    time_over_limit: float | None


def explain(policy: Policy) -> Decision:
    """Describe the share in force."""
    status, reason = _trouble(policy) or _routine(policy)
    return Decision(
        policy.share, status, reason, _offered(policy), policy.target_load, policy.budget.spent
    )


def explain_silence(policy: Policy, fraction: float, configured: bool) -> Decision:
    """Describe the share that stands in while no samples come."""
    if configured:
        share = "the configured fallback"
    elif policy.offered.known:
        share = "the share that is safe at the last offered load"
    else:
        share = "the last share"
    reason = f"Samples have stopped, so this is {share}: check the source."
    return Decision(fraction, Status.STALE, reason, _offered(policy), None, policy.budget.spent)


def _offered(policy: Policy) -> float | None:
    known = policy.offered.known and not _no_effect(policy)
    return policy.offered.value if known else None


def _no_effect(policy: Policy) -> bool:
    return policy.effect.missing(policy.limit) or policy.offered.value >= MOST_LOAD


def _trouble(policy: Policy) -> tuple[Status, str] | None:
    if _no_effect(policy):
        return Status.DOUBTFUL, (
            "The backlog does not fall when the share is cut: check that the share is applied, "
            "that the queue is draining, and that the drain rate is right."
        )
    if policy.level >= policy.limit:
        return Status.OVERLOADED, "The backlog is at or above the limit, and must drain first."
    spent = policy.budget.spent
    if spent is not None and spent > policy.probability:
        return Status.DOUBTFUL, (
            f"The backlog has been at or above the limit for {_percent(spent)} of recent time, "
            f"against a target of {_percent(policy.probability)}: if that lasts, shorten the "
            "interval or raise the limit."
        )
    return None


def _routine(policy: Policy) -> tuple[Status, str]:
    if policy.target_load is None or not policy.offered.known:
        return Status.WARMING_UP, "The offered load is not known yet: keep the samples coming."
    offered = f"{_percent(policy.offered.value)} of capacity is offered"
    backlog = f"with the backlog at {_percent(policy.level / policy.limit)} of the limit"
    if policy.share == 1:
        reason = f"About {offered}, and {backlog} all of it is safe to admit"
    elif policy.share == 0:
        reason = f"About {offered}, but {backlog} none is safe to admit"
    else:
        safe = _percent(policy.target_load)
        reason = f"About {offered}, and {backlog} a load of {safe} is safe to admit"
        if policy.budget.feared_load > policy.offered.value:
            reason += ", less a reserve for the bursts that have been passing the limit"
        elif policy.planned_load > _NOTABLE_MARGIN * policy.offered.value:
            reason += ", less a margin while the offered load is uncertain"
    if policy.intervals < _WARM_UP:
        return Status.WARMING_UP, f"{reason}, on the evidence of the first few intervals."
    return Status.OK, f"{reason}."


def _percent(share: float) -> str:
    return f"{100 * share:,.0f}%" if share >= 0.1 else f"{100 * share:.2g}%"
