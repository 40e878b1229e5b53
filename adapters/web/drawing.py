"""The parts that every chart is made of, as plain Plotly JSON.

No text of a user's goes into a figure, since Plotly reads its labels as markup.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple

from streamq.estimate import Estimate, Status
from streamq.pipeline import wording
from streamq.pipeline.numerals import LEAST_PROBABILITY
from streamq.pipeline.wording import Answer, Format

Json = dict[str, Any]

BLUE, AMBER, RED, INK, GREY = "#2563a8", "#b7791f", "#c0392f", "#1f2937", "#6b7280"
PALE_BLUE, _GRID = "#9dbde0", "#eceef1"
_FONT = "system-ui, -apple-system, Segoe UI, Roboto, sans-serif"
# Times within these bounds (1973 to 5138) are taken for dates, and others for elapsed seconds.
_EARLIEST_DATE, _LATEST_DATE = 1e8, 1e11
_EPOCH = datetime.fromtimestamp(0, UTC)
_UNITS = ("days", 86400.0), ("h", 3600.0), ("min", 60.0), ("s", 1.0), ("ms", 1e-3), ("µs", 1e-6)
_MANNERS = {
    "sure": ("Estimate", BLUE, "solid"),
    "unsure": ("Not reliable", AMBER, "dot"),
    "overloaded": ("Overloaded", RED, "solid"),
}


class Chart(NamedTuple):
    """A figure with its words. With no figure, the caption says why."""

    name: str
    title: str
    caption: str
    figure: Json | None
    wide: bool = False

    @property
    def legend(self) -> list[tuple[str, str, str]]:
        """Each entry's name, shape and colour, for a page: markup wraps better than Plotly's."""
        entries = {}
        for trace in self.figure["data"] if self.figure else ():
            if trace.get("fill") == "toself":
                look = "band", trace["fillcolor"]
            elif trace["mode"] == "markers":
                look = "mark" if "symbol" in trace["marker"] else "spot", trace["marker"]["color"]
            else:
                look = trace["line"].get("dash", "solid"), trace["line"]["color"]
            entries[trace["name"]] = trace["name"], *look
        return sorted(entries.values(), key=lambda entry: entry[1] == "band")


class TimeAxis:
    """Dates in UTC if the times look like them, or else elapsed time in a unit that suits it."""

    def __init__(self, first: float, last: float) -> None:
        self._first, self._last = first, last
        self._dated = is_date(first) and is_date(last)
        self._unit, self._scale = time_unit(last - first)

    def at(self, t: float) -> float | str:
        if self._dated:
            return date(t).isoformat(" ", "milliseconds").removesuffix("+00:00")
        return float(f"{t / self._scale:.12g}")

    def layout(self) -> Json:
        ends = [self.at(self._first), self.at(self._last)]
        span = {"range": ends} if ends[0] != ends[1] else {}
        if self._dated:
            return axis("Time (UTC)", type="date", **span)
        return axis(f"Time ({self._unit})", **span)


def is_date(t: float) -> bool:
    return _EARLIEST_DATE < t < _LATEST_DATE


def date(t: float) -> datetime:
    return _EPOCH + timedelta(seconds=t)


def time_unit(span: float) -> tuple[str, float]:
    """Give the longest unit that fits into a span a few times, and its length."""
    return next((unit for unit in _UNITS if span >= 4 * unit[1]), ("s", 1.0))


def as_answer(estimate: Estimate[float]) -> Answer:
    return {name: getattr(estimate, name) for name in ("value", "low", "high", "status", "reason")}


def converted(answer: Answer, convert: Callable[[float], float]) -> Answer:
    ends = (end for end in ("value", "low", "high") if answer[end] is not None)
    return {**answer, **{end: convert(answer[end]) for end in ends}}


def settled(answers: Sequence[Answer]) -> Sequence[Answer]:
    """Give the answers that should set an axis: the wild first ones only if there are no others."""
    later = [a for a in answers if a["status"] != Status.WARMING_UP and a["value"] is not None]
    return [*later, answers[-1]] if later else answers


def brief(numbers: Iterable[float | None]) -> list[float | None]:
    """Round to more digits than a screen can show, and leave out what JSON cannot hold."""
    return [None if x is None or not math.isfinite(x) else float(f"{x:.6g}") for x in numbers]


def axis(title: str = "", **settings: Any) -> Json:
    label = {"text": title, "standoff": 8, "font": {"size": 12}}
    plain = {"gridcolor": _GRID, "zeroline": False, "automargin": True, "exponentformat": "e"}
    ticks = {"ticks": "outside", "ticklen": 4, "tickcolor": "white", "separatethousands": True}
    return {"title": label, **plain, **ticks, **settings}


def log_range(low: float, high: float) -> list[float]:
    """Give the range of a logarithmic axis, with a margin."""
    bottom, top = math.log10(low), math.log10(high)
    margin = max(0.04 * (top - bottom), 0.15)
    return [bottom - margin, top + margin]


def probability_axis(answers: Sequence[Answer], *marks: float | None) -> Json:
    """Make a log axis that shows the values and the marks, and ignores a bottomless band."""
    shown = [x for x in (*(a["value"] or a["high"] for a in answers), *marks) if x]
    least = max(min(shown, default=1.0), LEAST_PROBABILITY)
    low = max(min((a["low"] or least for a in answers), default=least), least / 100)
    high = max([least * 10, *shown, *(a["high"] or 0 for a in answers)])
    ends = log_range(max(min(low, least), LEAST_PROBABILITY), min(high, 1.0))
    step = max(1, math.ceil((ends[1] - ends[0]) / 6))
    ticks = [10.0**power for power in range(0, max(math.floor(ends[0]), -18) - 1, -step)]
    return axis(type="log", range=ends, **tick_labels(ticks, wording.probability))


def tick_labels(values: Sequence[float], write: Format) -> Json:
    return {"tickvals": list(values), "ticktext": [write(value) for value in values]}


def figure(traces: Sequence[Json], x: Json, y: Json, *shapes: Json | None) -> Json:
    legend = {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom", "traceorder": "normal"}
    layout = {
        "xaxis": x,
        "yaxis": y,
        "shapes": [shape for shape in shapes if shape],
        "font": {"family": _FONT, "size": 12, "color": "#4b5563"},
        "margin": {"l": 56, "r": 12, "t": 8, "b": 40},
        "paper_bgcolor": "white",
        "plot_bgcolor": "white",
        "hovermode": "x",
        "showlegend": False,
        "legend": legend,
    }
    return {"data": list(traces), "layout": layout}


def line(name: str, x: Sequence[Any], y: Iterable[float | None], **style: Any) -> Json:
    return {"type": "scatter", "mode": "lines", "name": name, "x": list(x), "y": brief(y), **style}


def rule(name: str, x: Sequence[Any], y: Sequence[float], colour: str = RED) -> Json:
    """Draw a straight line to compare with, named in the legend."""
    return line(name, x, y, line={"color": colour, "width": 1.5, "dash": "dash"}, hoverinfo="skip")


def band(x: Sequence[Any], answers: Sequence[Answer], bounds: tuple[float, float]) -> list[Json]:
    """Shade the intervals. One that is open at an end runs to that end of `bounds`."""
    runs: list[list[tuple[Any, float, float]]] = [[]]
    for place, answer in zip(x, answers, strict=True):
        low, high = answer["low"], answer["high"]
        if low is None and high is None:
            runs.append([])
        else:
            low, high = bounds[0] if low is None else low, bounds[1] if high is None else high
            runs[-1].append((place, _clip(low, bounds), _clip(high, bounds)))
    outline: list[tuple[Any, float | None]] = []
    for run in filter(None, runs):
        outline += [(p, high) for p, _, high in run] + [(p, low) for p, low, _ in run[::-1]]
        outline.append((None, None))
    if not outline:
        return []
    across, up = zip(*outline[:-1], strict=True)
    shade = {"fill": "toself", "fillcolor": "rgba(100,125,160,0.17)", "line": {"width": 0}}
    return [line("Interval", across, up, hoverinfo="skip", legendrank=1001, **shade)]


def estimates(
    x: Sequence[Any],
    answers: Sequence[Answer],
    write: Format,
    bounds: tuple[float, float],
) -> list[Json]:
    """Draw estimates over their band: solid where they can be trusted, and dotted where not."""
    traces = band(x, answers, bounds)
    values = [None if a["value"] is None else _clip(a["value"], bounds) for a in answers]
    manners = [None if a["value"] is None else _manner(a["status"]) for a in answers]
    padded = [None, *values, None]
    for manner, (name, colour, dash) in _MANNERS.items():
        if manner not in manners:
            continue
        # Each stretch starts from the point before it, so that the line is unbroken.
        mine = [manner in manners[i : i + 2] for i in range(len(manners))]
        points: list[tuple[Any, float | None, str, int]] = []
        for i, own in enumerate(each == manner for each in manners):
            if mine[i]:
                if not own and points:
                    points.append((None, None, "", 0))
                alone = own and padded[i] is None and padded[i + 2] is None
                points.append((x[i], values[i], _hover(answers[i], write), 7 * alone))
        across, up, text, sizes = zip(*points, strict=True)
        style: Json = {"line": {"color": colour, "width": 2, "dash": dash}, "text": list(text)}
        if any(sizes):
            style |= {"mode": "lines+markers", "marker": {"size": list(sizes), "opacity": 1}}
        traces.append(line(name, across, up, hovertemplate="%{text}<extra></extra>", **style))
    return traces


def why_not(answers: Iterable[Answer], otherwise: str = "There is no estimate yet.") -> str:
    """Give the first reason among answers that have no value."""
    return wording.printable(next((a["reason"] for a in answers if a.get("reason")), otherwise))


def _manner(status: Status) -> str:
    return {Status.OK: "sure", Status.OVERLOADED: "overloaded"}.get(status, "unsure")


def _hover(answer: Answer, write: Format) -> str:
    ends = wording.interval(answer, write)
    return wording.stated(answer, write) + (f" ({ends})" if ends else "")


def _clip(value: float, bounds: tuple[float, float]) -> float:
    return min(max(value, bounds[0]), bounds[1])
