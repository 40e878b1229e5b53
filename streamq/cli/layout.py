"""Records laid out as plain lines of text. Every key passes through `printable`."""

import heapq
import textwrap
from collections.abc import Collection, Sequence
from datetime import UTC, datetime

from ..estimate import Status
from ..pipeline import wording
from ..pipeline.protocols import Record
from ..pipeline.wording import Fact, duration, facts, number, percent, printable

# More keys than this are shown as a table, of at most this many rows.
_DETAILED_KEYS, _TABLE_ROWS = 2, 40
_KEY_WIDTH = 40
_CHANGES_SHOWN = 3
# Times from 1980 to 2200 are dates. Others are seconds from some start.
_DATES = (3.2e8, 7.3e9)
_BRIEF = ("load", "overflow_probability", "time_to_overflow", "headroom", "buffer_size")
_BRIEF_NODE = ("p50", "p99")
_URGENCY = (Status.OVERLOADED, Status.SATURATED, Status.STALE)


def summary(records: Collection[Record], width: int, rows: int = _TABLE_ROWS) -> list[str]:
    """Describe a key or two in full, or else tabulate the riskiest."""
    if len(records) <= _DETAILED_KEYS:
        return [line for record in records for line in ("", *_details(record, width))][1:]
    shown = heapq.nsmallest(rows, records, key=_riskiest_first)
    briefs = [{fact.label: fact.text for fact in _brief(record)} for record in shown]
    labels = list(dict.fromkeys(label for brief in briefs for label in brief))
    table = [["Key", _counted(shown[0]).capitalize() + "s", *labels, "Status"]]
    for record, brief in zip(shown, briefs, strict=True):
        key, count = printable(record["key"], _KEY_WIDTH), f"{record['samples']:,}"
        cells = [brief.get(label, "") for label in labels]
        table.append([key, count, *cells, _words(wording.status(record))])
    lines = aligned(table)
    if len(records) > len(shown):
        lines.append(f"… and {len(records) - len(shown):,} more keys. --json gives them all.")
    causes: dict[Status, Record] = {}
    for record in shown:
        causes.setdefault(wording.status(record), record)
    for status, record in causes.items():
        if status != Status.OK:
            key = printable(record["key"], _KEY_WIDTH)
            lines += ["", *textwrap.wrap(f"{key}: {wording.verdict(record)}", width)]
    return lines


def rolling_line(record: Record) -> str:
    """Put a record on one line."""
    parts = [f"{f.label.lower()} {f.text}" for f in _brief(record) if f.text != wording.UNKNOWN]
    status = _words(wording.status(record)) + ", evicted" * ("evicted" in record)
    key = printable(record["key"], _KEY_WIDTH)
    return "  ".join([moment(record["time"]), key, *parts, f"[{status}]"])


def change_lines(record: Record) -> list[str]:
    """Tell of each change of regime in a record."""
    key = printable(record["key"], _KEY_WIDTH)
    return [f"{moment(c['time'])}  {key}  {_change(c)}" for c in record.get("changes", ())]


def moment(t: float | None) -> str:
    """Write a time as a date in UTC, if it can be one."""
    if t is None:
        return "no rows yet"
    if _DATES[0] < t < _DATES[1]:
        return f"{datetime.fromtimestamp(t, UTC):%Y-%m-%d %H:%M:%S}Z"
    return f"t={t:,.3f}".rstrip("0").rstrip(".") + " s"


def _details(record: Record, width: int) -> list[str]:
    verdict = wording.verdict(record)
    heading = f"{printable(record['key'], width // 2)}: {record['samples']:,} "
    heading += _counted(record) + "s" * (record["samples"] != 1)
    heading += f" up to {moment(record['time'])}" if record["time"] is not None else ""
    heading += f", {record['skipped']:,} skipped" if record["skipped"] else ""
    table = [_backlog(record)] if record.get("level") is not None else []
    reasons = []
    for fact in _all_facts(record):
        flag = "" if fact.status == Status.OK else _words(fact.status)
        table.append([fact.label, fact.text, fact.interval and f"({fact.interval})", flag])
        reasons.append(printable(wording.sentence(fact.reason or "")))
    notes = [reason for reason in dict.fromkeys(reasons) if reason not in verdict]
    notes += [
        f"At {moment(change['time'])}, {_change(change)}."
        for change in record.get("changes", [])[-_CHANGES_SHOWN:]
    ]
    lines = [heading, *("  " + line for line in aligned(table)), ""]
    return lines + [line for text in (verdict, *notes) for line in textwrap.wrap(text, width)]


def _counted(record: Record) -> str:
    """Name what `samples` counts. For service times, one row can hold two of them."""
    return "observation" if "nodes" in record else "row"


def _backlog(record: Record) -> list[str]:
    seen = [f"{name} {number(record[name])}" for name in ("mean", "max") if record.get(name)]
    return ["Backlog", number(record["level"]), f"({', '.join(seen)})" if seen else "", ""]


def _all_facts(record: Record) -> list[Fact]:
    if "fraction" in record:
        shares = {"Admit": record["fraction"], "Offered load": record["offered_load"]}
        return [
            Fact(label, label, percent(value), "", Status.OK, None)
            for label, value in shares.items()
            if value is not None
        ]
    if "nodes" in record:
        several = len(record["nodes"]) > 1
        return [
            fact._replace(label=f"Node {node['node']} {fact.label.lower()}") if several else fact
            for node in record["nodes"]
            for fact in facts(node)
        ]
    found = facts(record)
    if record["limit"] is None:
        found = [fact for fact in found if fact.field != "time_to_overflow"]
    labels = {}
    if record["horizon"]:
        labels["overflow_within"] = f"Overflow within {duration(record['horizon'])}"
    if record["probability"]:
        labels["buffer_size"] = f"Buffer for a risk of {wording.probability(record['probability'])}"
    found = [fact._replace(label=labels.get(fact.field, fact.label)) for fact in found]
    if (inferred := record["inferred_drain_rate"]) and inferred["value"] is not None:
        found.append(wording.fact("inferred", "Drain rate seen", inferred, wording.rate))
    return found + [wording.fact("phi", f"φ({p['alpha']:g})", p, number) for p in record["phi"]]


def _brief(record: Record) -> list[Fact]:
    """Choose the facts that fit on one line."""
    found = _all_facts(record)
    if "fraction" in record:
        return found
    if "nodes" in record:
        return [fact for fact in found if fact.field in _BRIEF_NODE]
    wanted = _BRIEF[:-1] if record["limit"] else (_BRIEF[0], _BRIEF[-1])
    return [fact for fact in found if fact.field in wanted]


def _riskiest_first(record: Record) -> tuple[int, float, str]:
    status = wording.status(record)
    urgency = _URGENCY.index(status) if status in _URGENCY else len(_URGENCY)
    estimate = record.get("overflow_probability" if record.get("limit") else "load") or {}
    return urgency, record.get("fraction", -(estimate.get("value") or 0.0)), record["key"]


def _change(change: Record) -> str:
    verb = "rose" if change["direction"] == "up" else "fell"
    before, after = (number(change[side] or 0.0) for side in ("before", "after"))
    return f"the regime changed: the mean backlog {verb} from {before} to {after}"


def _words(status: Status) -> str:
    return status.replace("_", " ")


def aligned(table: Sequence[Sequence[str]]) -> list[str]:
    """Pad the cells into columns, and leave out those that are empty throughout."""
    widths = [max(map(_cells, column)) for column in zip(*table, strict=True)]
    return [
        "  ".join(
            text + " " * (width - _cells(text))
            for text, width in zip(row, widths, strict=True)
            if width
        ).rstrip()
        for row in table
    ]


def _cells(text: str) -> int:
    """Count the columns that a text takes on a terminal."""
    if text.isascii():
        return len(text)
    from rich.cells import cell_len

    return cell_len(text)
