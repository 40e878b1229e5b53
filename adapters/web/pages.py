"""The templates and assets, and the parts of a page that the report and the dashboard share."""

import json
from collections.abc import Mapping
from functools import cache
from importlib.resources import files
from typing import Any

from jinja2 import Environment, FunctionLoader, StrictUndefined

from streamq.estimate import Status
from streamq.pipeline import wording
from streamq.pipeline.batch import DEFAULT_KEY
from streamq.pipeline.protocols import Record, Run

from .board import Board, Latest
from .drawing import Json, date, is_date
from .sections import sections
from .standing import standing
from .table import shown_name

STYLE, SCRIPTS = "page.css", ("plotly.min.js", "panel.js", "table.js")
_SUBJECTS = {"buffer": "Overflow risk", "service": "Service times", "admit": "Admission control"}
_CHECKS = {
    "methods agree": "Two ways of measuring agree",
    "independent input": "Input is independent over time",
    "steady over time": "Behaviour is steady",
    "light tail": "No outsized bursts",
    "no ceiling": "The backlog is free to rise",
    "rests at zero": "An idle queue reads zero",
    "even drain": "The drain is even",
    "fresh samples": "Samples are fresh and regular",
    "causality": "Arrivals do not react to departures",
    "balance": "All who arrive are seen to leave",
    "queueing": "Nobody waits for anybody else",
    "stragglers": "No stragglers hide from the mean",
}
_HOME = files(__package__)
_TEMPLATES = Environment(
    loader=FunctionLoader(lambda name: (_HOME / "templates" / name).read_text("utf-8")),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


@cache
def asset(name: str) -> str:
    folder = files("plotly") / "package_data" if name == "plotly.min.js" else _HOME / "assets"
    return (folder / name).read_text("utf-8")


def render(template: str, **values: Any) -> str:
    return _TEMPLATES.get_template(template).render(values)


def to_json(value: Any) -> bytes:
    return json.dumps(value, allow_nan=False, separators=(",", ":")).encode()


def masthead(settings: Mapping[str, Any]) -> Json:
    return {
        "subject": _SUBJECTS.get(settings.get("command", ""), "Queues"),
        "source": wording.printable(_source(settings), 120),
    }


def panel(queue: Latest, board: Board, run: Run) -> Json:
    """Give one queue's part of the page as markup, and the figures that go into it by name."""
    record = queue.record
    if record.get("samples") == 0 and queue.name == DEFAULT_KEY:
        return {"key": queue.name, "html": waiting(run, live=False), "figures": {}}
    monitor = run.monitor(record["key"])
    laid_out = sections(record, board.history(record["key"]), monitor)
    verdict = wording.verdict_parts(record)
    html = render(
        "panel.html",
        name="" if queue.name == DEFAULT_KEY else shown_name(queue.name),
        standing=standing(queue),
        stale=queue.status == Status.STALE,
        verdict=verdict,
        notes=_notes(record, " ".join(verdict)),
        basis=_basis(record, run.settings),
        sections=laid_out,
        checks=[_check(**check) for check in record.get("checks") or ()],
    )
    figures = {c.name: c.figure for section in laid_out for c in section.charts if c.figure}
    return {"key": queue.name, "html": html, "figures": figures}


def waiting(run: Run, live: bool) -> str:
    """Give what is shown in place of a queue while there is none."""
    health = run.health()
    counts = {name: int(health.get(name) or 0) for name in ("used", "skipped")}
    return render("empty.html", live=live, **counts, **masthead(run.settings))


def footer(run: Run) -> str:
    health = run.health()
    words = {"used": "rows used", "skipped": "skipped", "late": "late", "evicted": "queues evicted"}
    parts = [f"{health[name]:,.0f} {text}" for name, text in words.items() if health.get(name)]
    if lag := health.get("lag"):
        parts.append(f"source lag {lag:,.0f}")
    if (age := health.get("checkpoint_age")) is not None:
        parts.append(f"state saved {wording.duration(round(age))} ago")
    return " · ".join(parts)


def _source(settings: Mapping[str, Any]) -> str:
    source = str(settings.get("source") or "")
    return "standard input" if source == "-" else source.replace("\n", ", ")


def _check(name: str, passed: bool | None, reason: str | None) -> tuple[str, bool | None, str]:
    label = _CHECKS.get(name) or wording.sentence(name.replace("_", " "))[:-1]
    return label, passed, wording.printable(reason or "")


def _notes(record: Record, verdict: str) -> list[str]:
    """Give each reason that the verdict had no room for, once."""
    if wording.status(record) in (Status.STALE, Status.OVERLOADED):
        return []
    reasons = (wording.sentence(a.get("reason") or "") for a in wording.answers(record))
    return [text for text in map(wording.printable, dict.fromkeys(reasons)) if text not in verdict]


def _basis(record: Record, settings: Mapping[str, Any]) -> str:
    parts = []
    if (moment := record.get("time")) is not None and is_date(moment):
        parts.append(f"As of {date(moment):%Y-%m-%d %H:%M:%S} UTC")
    if (count := record.get("samples")) is not None:
        noun = "observation" if "nodes" in record else "sample"
        parts.append(f"{count:,} {noun}{'s' * (count != 1)}")
    if record.get("skipped"):
        parts.append(f"{record['skipped']:,} skipped")
    if "fraction" not in record:
        window = settings.get("window")
        parts.append(f"estimates use {f'the last {wording.duration(window)}' if window else 'all'}")
        parts[-1] += "" if window else " of them"
        parts.append(f"ranges are {wording.percent(settings.get('confidence') or 0.95)} intervals")
    return " · ".join(parts)
