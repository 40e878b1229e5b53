"""How a queue stands, in two or three words, and which queues are the riskiest."""

import math
from typing import NamedTuple

from streamq.estimate import Status
from streamq.pipeline.protocols import Record

from .board import Latest
from .tiles import at_limit


class Standing(NamedTuple):
    """`tone` is a class of the style sheet. `phrase` completes "3 queues are ..."."""

    label: str
    tone: str
    phrase: str


OVERLOADED = Standing("Overloaded", "bad", "overloaded")
OVER_LIMIT = Standing("Over the limit", "bad", "over the limit")
SATURATED = Standing("Saturated", "bad", "pinned at a ceiling")
AT_RISK = Standing("Risk above target", "bad", "above the risk target")
SHEDDING = Standing("Shedding load", "warn", "shedding load")
NEAR = Standing("Risk near target", "warn", "near the risk target")
DOUBTFUL = Standing("Doubtful", "warn", "in doubt")
STALE = Standing("Stale", "idle", "silent")
WARMING_UP = Standing("Warming up", "wait", "warming up")
UNAVAILABLE = Standing("No estimate", "idle", "without an estimate")
WITHIN = Standing("Within target", "good", "within the risk target")
ADMITTING = Standing("Admitting all", "good", "admitting everything")
# Says that the figures can be trusted, and not that they are good news.
CHECKED = Standing("Estimates sound", "plain", "estimated reliably")

GRAVEST_FIRST = (
    *(OVERLOADED, OVER_LIMIT, SATURATED, AT_RISK, SHEDDING, NEAR, DOUBTFUL),
    *(STALE, WARMING_UP, UNAVAILABLE, WITHIN, ADMITTING, CHECKED),
)
_BY_STATUS = {
    Status.OVERLOADED: OVERLOADED,
    Status.SATURATED: SATURATED,
    Status.DOUBTFUL: DOUBTFUL,
    Status.STALE: STALE,
    Status.WARMING_UP: WARMING_UP,
    Status.UNAVAILABLE: UNAVAILABLE,
}
_TIERS = {OVERLOADED: 0, OVER_LIMIT: 1, SATURATED: 2, STALE: 4}


def standing(queue: Latest) -> Standing:
    """Bad news that is certain outranks doubt about the rest. Good news needs every answer ok."""
    record, against_target = queue.record, _against_target(queue.record)
    if queue.status in (Status.OK, Status.DOUBTFUL, Status.WARMING_UP):
        if at_limit(record):
            return OVER_LIMIT
        if against_target == AT_RISK:
            return AT_RISK
    if queue.status != Status.OK:
        return _BY_STATUS[queue.status]
    if "fraction" in record:
        return SHEDDING if record["fraction"] < 1 else ADMITTING
    return against_target


def _against_target(record: Record) -> Standing:
    risk, target = record.get("overflow_probability"), record.get("probability")
    if not risk or not target or risk["status"] != Status.OK or risk["value"] is None:
        return CHECKED
    if risk["low"] > target:
        return AT_RISK
    return NEAR if risk["high"] > target else WITHIN


def riskiest_first(queues: list[Latest]) -> list[tuple[Latest, Standing]]:
    """Order by what is wrong now, then by each command's measure of risk. Silent ones go last."""
    ranked = [(queue, standing(queue)) for queue in queues]
    ranked.sort(key=lambda pair: (_TIERS.get(pair[1], 3), _safety(pair[0]), pair[0].name))
    return ranked


def _safety(queue: Latest) -> tuple[float, float]:
    record = queue.record
    if "fraction" in record:
        return record["fraction"], -(record.get("offered_load") or 0.0)
    if "nodes" in record:
        return -max((_value(node, "p99", 0.0) for node in record["nodes"]), default=0.0), 0.0
    load = _value(record, "load", 0.0)
    if queue.status == Status.OVERLOADED:
        return _value(record, "time_to_overflow", math.inf), -load
    return -_value(record, "overflow_probability", 0.0), -load


def _value(record: Record, field: str, unknown: float) -> float:
    value = (record.get(field) or {}).get("value")
    return unknown if value is None else float(value)
