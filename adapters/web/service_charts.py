"""Charts of what a service monitor knows now of one node: its density and its coherence."""

from typing import TYPE_CHECKING

import numpy as np

from streamq.pipeline import wording

from . import drawing
from .drawing import Chart, as_answer, axis, figure, rule

if TYPE_CHECKING:
    from streamq import ServiceMonitor

_TIMES, _FREQUENCIES = 60, 24
_MARKS = (0.5, "Median", drawing.GREY), (0.99, "99th percentile", drawing.INK)


def density_chart(monitor: "ServiceMonitor", node: int) -> Chart:
    name, title = f"density_{node}", "How the times are spread"
    slowest = as_answer(monitor.quantile(0.99, node))
    if not slowest["value"]:
        return Chart(name, title, drawing.why_not([slowest]), None)
    top = 1.2 * slowest["value"]
    unit, scale = drawing.time_unit(4 * top)
    # Points at quantiles as well as evenly, so that a narrow mode is not stepped over.
    quantiles = [monitor.quantile(q, node).value for q in np.linspace(0.04, 0.96, 12).tolist()]
    even = ((np.arange(_TIMES) + 0.5) * top / _TIMES).tolist()
    times = sorted({*even, *filter(None, quantiles)})
    per_second = (as_answer(monitor.density(t, node)) for t in times)
    answers = [drawing.converted(answer, lambda density: density * scale) for answer in per_second]
    peak = max((answer["value"] or 0 for answer in answers), default=0)
    if not peak:
        return Chart(name, title, drawing.why_not(answers), None)
    height = 1.05 * min(max(answer["high"] or peak for answer in answers), 1.6 * peak)
    traces = drawing.estimates([t / scale for t in times], answers, wording.number, (0, height))
    for q, label, colour in _MARKS:
        if value := monitor.quantile(q, node).value:
            traces.append(rule(label, [value / scale] * 2, [0, height], colour))
    x = axis(f"Time at this node ({unit})", range=[0, top / scale])
    y = axis(
        f"Density (per {unit.removesuffix('s') if unit == 'days' else unit})", range=[0, height]
    )
    return Chart(
        name, title, "The higher the curve, the more common that time.", figure(traces, x, y)
    )


def coherence_chart(monitor: "ServiceMonitor", node: int) -> Chart:
    name, title = f"coherence_{node}", "Coherence"
    median = as_answer(monitor.quantile(0.5, node))
    if not median["value"]:
        return Chart(name, title, drawing.why_not([median]), None)
    frequencies = (np.geomspace(0.03, 10, _FREQUENCIES) / median["value"]).tolist()
    answers = [as_answer(monitor.coherence(frequency, node)) for frequency in frequencies]
    if all(answer["value"] is None for answer in answers):
        return Chart(name, title, drawing.why_not(answers), None)
    caption = (
        "How much of the departures' pattern the arrivals explain. "
        "It should stand clear of zero on the left, and fade to the right."
    )
    x = axis("Frequency (rad/s)", type="log", dtick=1)
    y = axis(range=[0, 1.02], tickformat=".0%")
    traces = drawing.estimates(frequencies, answers, wording.percent, (0, 1))
    return Chart(name, title, caption, figure(traces, x, y))
