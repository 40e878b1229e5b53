"""The headline figures of a queue, each with its hedge, its interval and its meaning."""

from typing import NamedTuple

from streamq.estimate import Status
from streamq.pipeline import wording
from streamq.pipeline.numerals import YEAR
from streamq.pipeline.protocols import Record
from streamq.pipeline.wording import Fact, Format

_HEDGES = "was ", "perhaps ", "about ", "at most ", "at least "
# Answers that describe a steady state, and so mean nothing in overload.
_STEADY = "overflow_probability", "buffer_size"


class Tile(NamedTuple):
    """`hedge` is the words before the figure, which are set smaller."""

    label: str
    hedge: str
    figure: str
    interval: str
    meaning: str
    status: Status


def buffer_tiles(record: Record) -> list[Tile]:
    target = record.get("probability")
    at_target = f"at a risk of {wording.probability(target)}" if target else "at the risk target"
    limit = "the limit" if record.get("limit") is None else wording.number(record["limit"])
    meanings = {
        "load": "of drain capacity",
        "overflow_probability": f"of the time at or above {limit}{_in_a_year(record)}",
        "time_to_overflow": f"mean wait to reach {limit}",
        "overflow_within": f"chance of reaching {limit}",
        "headroom": f"change in arrivals {at_target}",
        "buffer_size": at_target,
        "required_drain_rate": at_target,
    }
    return [_tile(_in_overload(fact), meanings[fact.field]) for fact in wording.facts(record)]


def node_tiles(node: Record, last: bool) -> list[Tile]:
    meanings = {
        "mean": "time at this node",
        "p50": "half take less",
        "p90": "1 in 10 takes longer",
        "p99": "1 in 100 takes longer",
        "routing": f"go on to node {node['node'] + 1}",
    }
    facts = [fact for fact in wording.facts(node) if not (last and fact.field == "routing")]
    return [_tile(fact, meanings[fact.field]) for fact in facts]


def admission_tiles(record: Record) -> list[Tile]:
    status = Status(record["status"])
    limit = "" if record.get("limit") is None else f"the limit is {wording.number(record['limit'])}"
    target = record.get("probability")
    aim = f"the target is {wording.probability(target)}" if target else ""
    rows: list[tuple[str, str, Format, Status, str]] = [
        ("fraction", "Admit", wording.percent, Status.OK, "of the offered work"),
        ("offered_load", "Offered load", wording.percent, status, "of drain capacity"),
        ("level", "Backlog", wording.number, Status.OK, limit),
        ("time_over_limit", "Time over the limit", wording.probability, Status.OK, aim),
    ]
    tiles = []
    for field, label, write, trust, meaning in rows:
        answer = {"value": record.get(field), "low": None, "high": None, "reason": None}
        tiles.append(_tile(wording.fact(field, label, answer | {"status": trust}, write), meaning))
    if status == Status.STALE:
        tiles[2:] = [tile._replace(hedge="was", status=status) for tile in tiles[2:]]
    return tiles


def _in_overload(fact: Fact) -> Fact:
    if fact.status == Status.OVERLOADED and fact.field in _STEADY:
        text = "certain" if fact.field == "overflow_probability" else "none is enough"
        return fact._replace(text=text, interval="")
    return fact


def _in_a_year(record: Record) -> str:
    """Put a trusted risk that is too small to picture as a length of time."""
    risk = record.get("overflow_probability")
    if not risk or risk["status"] != Status.OK or not 1e-12 < (risk["value"] or 0) < 1e-4:
        return ""
    return f", or {wording.duration(risk['value'] * YEAR)} a year"


def at_limit(record: Record) -> bool:
    level, limit = record.get("level"), record.get("limit")
    return level is not None and limit is not None and bool(level >= limit)


def _tile(fact: Fact, meaning: str) -> Tile:
    # A first guess can be wrong by any amount, so only its interval is shown.
    text = wording.UNKNOWN if fact.status == Status.WARMING_UP else fact.text
    figure = text
    for hedge in _HEDGES:
        figure = figure.removeprefix(hedge)
    if fact.status == Status.OVERLOADED and fact.field in _STEADY:
        meaning = "if the overload lasts"
    elif figure == "now":
        meaning = "the limit has been reached"
    hedge = text.removesuffix(figure).strip()
    return Tile(fact.label, hedge, figure, fact.interval, meaning, fact.status)
