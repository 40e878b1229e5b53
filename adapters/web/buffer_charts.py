"""Charts of what a buffer monitor knows now: the tail of the backlog, and the exponent φ."""

from typing import TYPE_CHECKING

import numpy as np

from streamq.estimate import Status
from streamq.pipeline import wording

from . import drawing
from .drawing import Chart, as_answer, axis, figure, line, rule

if TYPE_CHECKING:
    from streamq import BufferMonitor

_TAIL = "tail", "How often the backlog is this high"
_PHI = "phi", "Input exponent φ(α)"
_LEVELS_SEEN, _LEVELS_BEYOND, _ALPHAS = 20, 12, 13
# A limit this many times the highest level would squeeze the data out of a linear axis.
_FAR = 12


def tail_chart(monitor: "BufferMonitor", limit: float | None, target: float | None) -> Chart:
    observed = monitor.observed()
    if observed is None or not observed.max:
        return Chart(*_TAIL, "This appears once the backlog has been above zero.", None)
    highest = observed.max
    top = 2 * highest if limit is None else 1.15 * max(limit, highest)
    far = top > _FAR * highest
    seen = np.linspace(0, highest, _LEVELS_SEEN + 1)[1:].tolist()
    beyond = (np.geomspace if far else np.linspace)(highest, top, _LEVELS_BEYOND + 1)[1:].tolist()
    levels = sorted({*seen, *beyond, *([] if limit is None else [limit])})
    fitted = [as_answer(monitor.overflow_probability(level)) for level in levels]
    counted = [as_answer(monitor.overflow_probability(x, method="empirical")) for x in seen]
    if any(answer["status"] == Status.OVERLOADED for answer in fitted):
        reason = "An overloaded queue has no steady state: in time it passes every level."
        return Chart(*_TAIL, reason, None)
    shares = [answer["value"] or None for answer in counted]
    if not any(shares) and not any(answer["value"] for answer in fitted):
        return Chart(*_TAIL, drawing.why_not(fitted), None)

    # Far beyond the target the curve only flattens the part that matters.
    floor = min(x for x in (1e-9, target, *shares) if x) * 1e-6
    shown = [a for a in fitted if (a["value"] or a["high"] or 0) >= floor]
    y = drawing.probability_axis(shown, target, 1.0, *shares)
    bottom, ceiling = (10.0**end for end in y["range"])
    traces = drawing.estimates(levels, fitted, wording.probability, (bottom * 1e-30, ceiling))
    for trace in traces:
        if trace["name"] == "Estimate":
            trace["name"] = "Fitted and extrapolated"
    dots = {"mode": "markers", "marker": {"color": drawing.INK, "size": 5}}
    traces.append(line("Observed", seen, shares, hovertemplate="%{y:.2~e}", **dots))
    if limit is not None:
        traces.append(rule("Limit", [limit, limit], [bottom, ceiling]))
    if target is not None:
        traces.append(rule("Target", [seen[0] if far else 0, top], [target] * 2, drawing.GREY))
    if far:
        x = axis("Backlog", type="log", range=drawing.log_range(seen[0], top), dtick=1)
    else:
        x = axis("Backlog", range=[0, top])
    unseen = {"type": "rect", "x0": highest, "x1": top, "yref": "paper", "y0": 0, "y1": 1}
    unseen |= {"fillcolor": "rgba(31,41,55,0.035)", "line": {"width": 0}, "layer": "below"}
    caption = (
        "Share of time at or above each level, on a log scale. "
        f"The grey part lies beyond {wording.number(highest)}, the highest level seen, so "
        + ("it is extrapolated." if fitted[-1]["value"] is not None else "it is not known.")
    )
    return Chart(*_TAIL, caption, figure(traces, x | {"exponentformat": "SI"}, y, unseen))


def phi_chart(monitor: "BufferMonitor") -> Chart:
    observed = monitor.observed()
    if observed is None or not observed.mean:
        return Chart(*_PHI, "This appears once the backlog has been above zero.", None)
    # The levels say most about φ where α times their mean is near 1.
    alphas = (np.linspace(0.02, 2, _ALPHAS) / observed.mean).tolist()
    answers = [as_answer(monitor.phi(alpha)) for alpha in alphas]
    if all(answer["value"] is None for answer in answers):
        return Chart(*_PHI, drawing.why_not(answers), None)
    reach = 3 * max(abs(answer["value"] or 0) for answer in answers)
    traces = drawing.estimates(alphas, answers, wording.number, (-reach, reach))
    caption = (
        "For specialists: the Lévy exponent of the net input. Its slope at 0 is the spare "
        "capacity, and it bends more the burstier the input is."
    )
    x = axis("α (per unit of backlog)", rangemode="tozero")
    return Chart(*_PHI, caption, figure(traces, x, axis("φ (per second)")))
