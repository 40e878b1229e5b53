"""Charts against time: the backlog, and the rolling estimates of each command."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from streamq.estimate import Status
from streamq.pipeline import wording
from streamq.pipeline.numerals import YEAR
from streamq.pipeline.protocols import Record
from streamq.pipeline.wording import Answer, Format

from . import drawing
from .board import History
from .drawing import Chart, Json, TimeAxis, axis, figure, line, rule
from .envelope import Backlog
from .trend import BUFFER_SERIES, NODE_SERIES

# The line is broken where samples are this many times farther apart than nine in ten are.
_GAP = 8
_LONGEST_WAIT = 1e6 * YEAR
_WAITS = {1e-6: "1 µs", 1e-4: "0.1 ms", 1e-2: "10 ms", 1: "1 s", 60: "1 min", 3600: "1 h"}
_WAITS |= {86400: "1 day", YEAR / 12: "1 month", YEAR: "1 year", 100 * YEAR: "100 years"}
_WAITS |= {1e4 * YEAR: "10k years", _LONGEST_WAIT: "1M+ years"}
_TOO_FEW = "This appears once there are estimates at two moments or more."


def time_axis(history: History) -> TimeAxis:
    """Make the one axis that a queue's charts share."""
    times = list(history.past.times)
    if history.backlog is not None:
        times += history.backlog.times[[0, -1]].tolist()
    return TimeAxis(min(times, default=0.0), max(times, default=0.0))


def backlog_chart(history: History, limit: float | None) -> Chart:
    backlog, clock = history.backlog, time_axis(history)
    if backlog is None:
        return Chart("backlog", "Backlog", "No sample has come since this run began.", None, True)
    x, peaks, means = _with_gaps(backlog, clock)
    peak = float(backlog.peaks.max())
    caption = f"The highest sample shown is {wording.number(peak)}."
    hover = {"hovertemplate": "%{y:,.6~r}", "mode": "lines+markers" if len(x) < 30 else "lines"}
    if np.array_equal(backlog.peaks, backlog.means):
        traces = [line("Backlog", x, peaks, line={"color": drawing.BLUE, "width": 1.5}, **hover)]
    else:
        caption += " Each point is the peak or the mean of a short stretch, so no peak is hidden."
        traces = [
            line("Peak", x, peaks, line={"color": drawing.PALE_BLUE, "width": 1}, **hover),
            line("Mean", x, means, line={"color": drawing.BLUE, "width": 1}, **hover),
        ]
    top = peak or limit or 1.0
    if limit is not None and limit > 20 * top:
        caption += f" The limit, {wording.number(limit)}, is far above the chart."
    elif limit is not None:
        traces.append(rule(f"Limit ({wording.number(limit)})", [x[0], x[-1]], [limit, limit]))
        top = max(top, limit)
    changes = [change for change in history.changes if change["time"] >= backlog.times[0]]
    if changes:
        traces.append(_change_marks(changes, clock, 1.06 * top))
    y = axis(range=[-0.01 * top, 1.12 * top], exponentformat="SI")
    shapes = [_upright(clock.at(change["time"])) for change in changes]
    return Chart("backlog", "Backlog", caption, figure(traces, clock.layout(), y, *shapes), True)


def buffer_trends(history: History, record: Record) -> list[Chart]:
    load, risk, wait, headroom = (history.past.series(i) for i in range(len(BUFFER_SERIES)))
    target = record.get("probability")
    growth = [drawing.converted(answer, lambda factor: factor - 1) for answer in headroom]
    charts = [
        _trend(
            history,
            ("load", "Load", "Work arriving, as a share of what the queue can drain."),
            load,
            wording.percent,
            _linear_axis(load, 1.0, tickformat=".3~%"),
            ("Full capacity", 1.0),
        ),
        _trend(
            history,
            ("overflow_probability", "Overflow risk", "Share of time at or above the limit."),
            risk,
            wording.probability,
            drawing.probability_axis(drawing.settled(risk), target),
            ("Target", target),
        ),
        _trend(
            history,
            ("time_to_overflow", "Time to overflow", "Mean wait until the limit is reached."),
            wait,
            wording.duration,
            _wait_axis(wait),
        ),
        _trend(
            history,
            ("headroom", "Headroom", "How much the arrivals may grow. Below zero, shed load."),
            growth,
            lambda share: wording.change(1 + share),
            _linear_axis(growth, 0.0, tickformat="+,.3~%"),
            ("No room left", 0.0),
        ),
    ]
    return [chart for chart in charts if record.get(chart.name) and chart.figure]


def admission_trends(history: History) -> list[Chart]:
    shares, loads = history.past.series(0), history.past.series(1)
    # A share is a decision, not an estimate: it holds whatever the status.
    shares = [{**share, "status": Status.OK} for share in shares]
    admitted = _trend(
        history,
        ("fraction", "Share to admit", "How much of the offered work to let in."),
        shares,
        wording.percent,
        axis(range=[-0.02, 1.05], tickformat=".0%"),
    )
    if admitted.figure:
        admitted.figure["data"][0] |= {"name": "Share"}
    offered = _trend(
        history,
        ("offered_load", "Offered load", "Work offered before admission, against capacity."),
        loads,
        wording.percent,
        _linear_axis(loads, 1.0, tickformat=".3~%"),
        ("Full capacity", 1.0),
    )
    return [chart for chart in (admitted, offered) if chart.figure]


def node_trend(history: History, node: int) -> Chart:
    clock = time_axis(history)
    x = [clock.at(t) for t in history.past.times]
    first = node * len(NODE_SERIES)
    series = [history.past.series(first + place) for place in range(len(NODE_SERIES))]
    values = [a["value"] for answers in series for a in drawing.settled(answers) if a["value"]]
    name, title = f"quantiles_{node}", "Percentiles over time"
    if len(set(history.past.times)) < 2 or not values:
        return Chart(name, title, _TOO_FEW, None)
    ends = drawing.log_range(min(values) / 1.5, max(values) * 1.5)
    traces: dict[str, Json] = {}
    colours = drawing.PALE_BLUE, drawing.BLUE, drawing.INK
    for field, answers, colour in zip(NODE_SERIES, series, colours, strict=True):
        for trace in drawing.estimates(x, answers, wording.duration, _bounds(ends, log=True)):
            if trace["name"] == "Estimate":
                trace |= {"name": wording.NODE_FIELDS[field][0], "line": {"color": colour}}
            trace["legendgroup"] = trace["name"]
            trace["showlegend"] = all(t["name"] != trace["name"] for t in traces.values())
            traces[f"{field} {trace['name']}"] = trace
    y = axis(type="log", range=ends, **drawing.tick_labels(_round_times(ends), wording.duration))
    caption = "The median and the 90th and 99th percentiles, from the bottom up."
    return Chart(name, title, caption, figure(list(traces.values()), clock.layout(), y))


def _trend(
    history: History,
    words: tuple[str, str, str],
    answers: Sequence[Answer],
    write: Format,
    y: Json,
    mark: tuple[str, float | None] = ("", None),
) -> Chart:
    known = {t for t, a in zip(history.past.times, answers, strict=True) if _has_figure(a)}
    # Guesses from before a ceiling was found would only mislead.
    if len(known) < 2 or (
        answers[-1]["status"] == Status.SATURATED and not _has_figure(answers[-1])
    ):
        return Chart(words[0], words[1], _TOO_FEW, None)
    clock = time_axis(history)
    x = [clock.at(t) for t in history.past.times]
    traces = drawing.estimates(x, answers, write, _bounds(y["range"], y.get("type") == "log"))
    if mark[1] is not None:
        ends = clock.layout().get("range", [x[0], x[-1]])
        traces.append(rule(mark[0], ends, [mark[1]] * 2, drawing.GREY))
    return Chart(*words, figure(traces, clock.layout(), y))


def _has_figure(answer: Answer) -> bool:
    return any(answer[end] is not None for end in ("value", "low", "high"))


def _bounds(ends: Sequence[float], log: bool) -> tuple[float, float]:
    """Give where values are clipped. Plotly drops a band that reaches far beyond its axis."""
    low, high = ends
    return (10.0**low, 10.0**high) if log else (2 * low - high, 2 * high - low)


def _linear_axis(answers: Sequence[Answer], mark: float, **settings: Any) -> Json:
    """Show the values and the mark, and as much of the band as leaves them legible."""
    answers = drawing.settled(answers)
    values = [mark, *(a["value"] for a in answers if a["value"] is not None)]
    ends = [*values, *(a[end] for a in answers for end in ("low", "high") if a[end] is not None)]
    reach = max(max(values) - min(values), 0.1)
    low, high = max(min(ends), min(values) - reach / 2), min(max(ends), max(values) + reach / 2)
    return axis(range=[low - 0.06 * reach, high + 0.06 * reach], **settings)


def _wait_axis(answers: Sequence[Answer]) -> Json:
    """Make a log axis whose foot, if the limit has been reached, stands for no wait at all."""
    ahead = [answer for answer in answers if answer["value"] or answer["low"]]
    known = [answer["value"] or answer["low"] for answer in drawing.settled(ahead)]
    waits = [min(wait, _LONGEST_WAIT) for wait in known] or [1.0]
    ends = drawing.log_range(min(waits) / 10, min(max(waits) * 10, _LONGEST_WAIT))
    reached = any(answer["value"] == 0 for answer in answers)
    gap = (ends[1] - ends[0]) / 11
    ticks = {10 ** ends[0]: "now"} if reached else {}
    for wait, label in _WAITS.items():
        if ends[0] < np.log10(wait) < ends[1] and wait > max(ticks, default=0) * 10**gap:
            ticks[wait] = label
    return axis(type="log", range=ends, tickvals=list(ticks), ticktext=list(ticks.values()))


def _round_times(ends: Sequence[float]) -> list[float]:
    """Give at most seven round lengths of time within the range of a log axis."""
    short = [m * 10.0**power for power in range(-9, 1) for m in (1, 2, 5)]
    long = [10, 30, 60, 120, 300, 600, 1800, *(3600 * h for h in (2, 5, 12, 24, 48, 120, 240))]
    ticks = [t for t in (*short, *long) if ends[0] < np.log10(t) < ends[1]]
    return ticks[:: len(ticks) // 8 + 1]


def _with_gaps(
    backlog: Backlog, clock: TimeAxis
) -> tuple[list[Any], list[float | None], list[float | None]]:
    x: list[Any] = [clock.at(t) for t in backlog.times.tolist()]
    peaks, means = backlog.peaks.tolist(), backlog.means.tolist()
    steps = np.diff(backlog.times)
    if len(steps):
        for after in np.flatnonzero(steps > _GAP * np.quantile(steps, 0.9))[::-1].tolist():
            for column in (x, peaks, means):
                column.insert(after + 1, None)
    return x, peaks, means


def _change_marks(changes: Sequence[Mapping[str, Any]], clock: TimeAxis, height: float) -> Json:
    number = wording.number
    return line(
        "Change of regime",
        [clock.at(change["time"]) for change in changes],
        [height] * len(changes),
        mode="markers",
        marker={
            "color": drawing.INK,
            "size": 9,
            "symbol": [f"triangle-{'up' if c['direction'] == 'up' else 'down'}" for c in changes],
        },
        text=[f"Mean backlog from {number(c['before'])} to {number(c['after'])}" for c in changes],
        hovertemplate="%{text}<extra></extra>",
    )


def _upright(x: float | str) -> Json:
    style = {"color": "#9ca3af", "width": 1, "dash": "dot"}
    return {"type": "line", "x0": x, "x1": x, "yref": "paper", "y0": 0, "y1": 0.94, "line": style}
