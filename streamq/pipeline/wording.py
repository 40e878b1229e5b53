"""Records in an operator's words, for the terminal and the pages alike.

Only an ``ok`` value is stated plainly. Any other is hedged where it stands, and a bound is called
a bound, so that a figure stays honest when it is read without its status.
"""

import math
import unicodedata
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from ..estimate import Status
from .numerals import change as change
from .numerals import duration as duration
from .numerals import number as number
from .numerals import percent as percent
from .numerals import probability as probability
from .numerals import rate as rate
from .protocols import Record

Answer = Mapping[str, Any]
Format = Callable[[float], str]

UNKNOWN = "not known"
_BEYOND = "over", "under"
# Controls, direction overrides, surrogates and line separators: all can disguise other text.
_HIDDEN = {"Cc", "Cf", "Cs", "Zl", "Zp"}
# A record takes the first of these that one of its answers has.
_GRAVEST_FIRST = (
    Status.STALE,
    Status.OVERLOADED,
    Status.SATURATED,
    Status.DOUBTFUL,
    Status.WARMING_UP,
    Status.OK,
)
_HEDGES = {
    Status.DOUBTFUL: "perhaps {}",
    Status.WARMING_UP: "perhaps {}",
    Status.UNAVAILABLE: "perhaps {}",
    Status.SATURATED: "perhaps {}",
    Status.OVERLOADED: "about {}",
    Status.STALE: "was perhaps {}",
}


class Fact(NamedTuple):
    """One answer of a record: `text` is its hedged value, and `interval` may be empty."""

    field: str
    label: str
    text: str
    interval: str
    status: Status
    reason: str | None


def printable(text: str, width: int | None = None) -> str:
    r"""Spell out the characters that a terminal would act on, and cut the text to a width.

    >>> print(printable("a\x1b[2J\n"))
    a\x1b[2J\n
    """
    if not text.isprintable():
        text = "".join(ascii(c)[1:-1] if unicodedata.category(c) in _HIDDEN else c for c in text)
    return text if width is None or len(text) <= width else text[: width - 1] + "…"


def stated(answer: Answer, write: Format) -> str:
    """Write an estimate's value, hedged unless it is ``ok``, or else the bounds that it has."""
    text = interval(answer, write) if answer["value"] is None else write(answer["value"])
    if not text:
        return UNKNOWN
    bound = answer["value"] is None or text.startswith(_BEYOND)
    if bound and answer["status"] == Status.OVERLOADED:
        return text
    return _HEDGES.get(answer["status"], "{}").format(text)


def interval(answer: Answer, write: Format) -> str:
    """Write an estimate's interval, or the one end that is known, or nothing."""
    low, high = (None if answer[end] is None else write(answer[end]) for end in ("low", "high"))
    if low and low.startswith("over"):
        return low
    if high and high.startswith("under"):
        return high
    low = None if low and low.startswith("under") else low
    if low and high and not high.startswith("over"):
        return low if low == high else f"{low} to {high}"
    if low:
        return f"at least {low}"
    return f"at most {high}" if high and not high.startswith("over") else ""


def fact(field: str, label: str, answer: Answer, write: Format) -> Fact:
    """Put one estimate into words."""
    ends = "" if answer["value"] is None else interval(answer, write)
    if ends and ends == write(answer["value"]):
        ends = ""
    status = Status(answer["status"])
    if field == "time_to_overflow" and answer["value"] == 0 and status != Status.STALE:
        return Fact(field, label, "now", "", status, answer["reason"])
    return Fact(field, label, stated(answer, write), ends, status, answer["reason"])


BUFFER_FIELDS: dict[str, tuple[str, Format]] = {
    "load": ("Load", percent),
    "overflow_probability": ("Overflow risk", probability),
    "time_to_overflow": ("Time to overflow", duration),
    "overflow_within": ("Overflow within the horizon", probability),
    "headroom": ("Headroom", change),
    "buffer_size": ("Buffer size needed", number),
    "required_drain_rate": ("Drain rate needed", rate),
}
NODE_FIELDS: dict[str, tuple[str, Format]] = {
    "mean": ("Mean", duration),
    "p50": ("Median", duration),
    "p90": ("90th percentile", duration),
    "p99": ("99th percentile", duration),
    "routing": ("Moves on", percent),
}


def facts(record: Record) -> list[Fact]:
    """Put the main estimates of a buffer record, or of one of a record's nodes, into words."""
    fields = NODE_FIELDS if "node" in record else BUFFER_FIELDS
    return [
        fact(field, label, record[field], write)
        for field, (label, write) in fields.items()
        if record.get(field) is not None
    ]


def answers(record: Record) -> list[Answer]:
    """List the estimates by which a buffer or service record is judged."""
    if "nodes" in record:
        return [node[f] for node in record["nodes"] for f in NODE_FIELDS if node.get(f)]
    return [record[field] for field in BUFFER_FIELDS if record.get(field)]


def status(record: Record) -> Status:
    """Give a record's gravest status. It is ``unavailable`` only if all its answers are."""
    if "fraction" in record:
        return Status(record["status"])
    found = {answer["status"] for answer in answers(record)}
    return next((each for each in _GRAVEST_FIRST if each in found), Status.UNAVAILABLE)


def verdict(record: Record) -> str:
    """Say in a few sentences what a record of any command means, and whether to trust it."""
    return " ".join(filter(None, verdict_parts(record)))


def verdict_parts(record: Record) -> tuple[str, str]:
    """Give what must be read first, and the rest of the verdict, which may be empty."""
    if "fraction" in record:
        return _admission(record), printable(sentence(record.get("reason") or ""))
    state = status(record)
    if state == Status.STALE:
        return "Stale: the source has gone silent, so these figures may no longer hold.", ""
    trust = printable(_trust(record, state))
    record = _without_guesses(record)
    sentences = _service(record) if "nodes" in record else _buffer(record, state)
    findings = " ".join(filter(None, sentences))
    if state in (Status.WARMING_UP, Status.SATURATED) or not findings:
        return trust, findings
    return findings, trust


def _without_guesses(record: Record) -> Record:
    """Drop the answers that are still warming up, which can be wrong by any amount."""
    if "nodes" in record:
        return record | {"nodes": [_without_guesses(node) for node in record["nodes"]]}
    return {
        field: value
        for field, value in record.items()
        if not (isinstance(value, Mapping) and value.get("status") == Status.WARMING_UP)
    }


def _known(answer: Answer | None, write: Format, worse: str = "") -> str:
    """Word an estimate for a sentence, with the `worse` end of its interval; or give nothing."""
    if answer is None or (text := stated(answer, write)) == UNKNOWN:
        return ""
    if answer["value"] is None:
        return text
    if answer["status"] == Status.OK and not text.startswith(_BEYOND):
        text = f"about {text}"
    worst = answer.get(worse)
    if worst is None or write(worst) == write(answer["value"]):
        return text
    return f"{text} ({'up' if worse == 'high' else 'down'} to {write(worst)})"


def _buffer(record: Record, state: Status) -> list[str]:
    load = _known(record.get("load"), percent)
    if state == Status.OVERLOADED:
        opening = "Overloaded: work arrives faster than it drains"
        opening += f", at {load} of capacity." if load else "."
    else:
        opening = f"The load is {load} of capacity." if load else ""
    return [opening, _overflow(record, state), _headroom(record)]


def _overflow(record: Record, state: Status) -> str:
    if record.get("limit") is None:
        return ""
    limit = number(record["limit"])
    risk = _known(record.get("overflow_probability"), probability, "high")
    wait = _known(record.get("time_to_overflow"), duration, "low")
    if state == Status.OVERLOADED:
        risk = ""
    if record.get("level") is not None and record["level"] >= record["limit"]:
        return f"The backlog is at or above {limit} now" + (
            f", and is so {risk} of the time." if risk else "."
        )
    if risk:
        then = f"; the mean wait for an overflow is {wait}." if wait else "."
        return f"The risk of being at or above {limit} is {risk}{then}"
    return f"The backlog will reach {limit} in {wait}." if wait else ""


def _headroom(record: Record) -> str:
    answer = record.get("headroom")
    if answer is None or answer["value"] is None:
        return ""
    factor = answer["value"]
    hedge = "about" if answer["status"] in (Status.OK, Status.OVERLOADED) else "perhaps"
    target = "the risk target"
    if record.get("probability"):
        target = f"a risk of {probability(record['probability'])}"
    if factor < 1 and (answer["status"] != Status.DOUBTFUL or (answer["high"] or math.inf) < 1):
        return f"Shed {hedge} {change(factor).lstrip('−')} of the arrivals to hold {target}."
    if factor < 1:
        return f"Some arrivals may have to be shed to hold {target}."
    if (answer["low"] or 0) < 1:
        return f"There may be no room for more arrivals at {target}."
    return f"Arrivals can grow by {hedge} {change(factor).lstrip('+')} at {target}."


def _service(record: Record) -> list[str]:
    sentences = []
    for node in record["nodes"]:
        median, slowest = _known(node.get("p50"), duration), _known(node.get("p99"), duration)
        if median:
            place = f" at node {node['node']}" if len(record["nodes"]) > 1 else ""
            tail = f", and the 99th percentile {slowest}" if slowest else ""
            sentences.append(f"The median time{place} is {median}{tail}.")
    return sentences


def _admission(record: Record) -> str:
    share = "all" if record["fraction"] >= 1 else percent(record["fraction"])
    notes = {Status.STALE: "Stale: ", Status.WARMING_UP: "Still warming up: "}
    advice = notes.get(record["status"], "") + f"admit {share} of the offered work."
    return sentence(advice)


def _trust(record: Record, state: Status) -> str:
    if state == Status.OK:
        failed = any(check["passed"] is False for check in record.get("checks") or ())
        return (
            "A model check failed, which these figures allow for."
            if failed
            else "The model checks passed."
        )
    if state == Status.OVERLOADED:
        return ""
    reason = next((a["reason"] for a in answers(record) if a["status"] == state), None)
    opening = {
        Status.WARMING_UP: "Still warming up",
        Status.DOUBTFUL: "Some figures are in doubt",
        Status.SATURATED: "The truth may be worse than these figures",
    }.get(state, "No estimate can be made")
    return f"{opening}. {sentence(reason or '')}".rstrip()


def sentence(text: str) -> str:
    """Start a text with a capital and end it with a full stop."""
    if text[:1].isascii():
        text = text[:1].upper() + text[1:]
    return text + "." if text and text[-1] not in ".?!" else text
