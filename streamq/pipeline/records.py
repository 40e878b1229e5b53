"""Monitors' answers as the fields of a record: plain values that are strict JSON."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

from ..estimate import Estimate, Status, unknown
from .job import Job
from .protocols import Record

if TYPE_CHECKING:
    from .. import AdmissionController, BufferMonitor, ServiceMonitor

_NO_LIMIT = unknown(Status.UNAVAILABLE, "auto", "Give --limit, the level that is an overflow.")
_STALE = {
    "status": Status.STALE.value,
    "reason": "No rows are coming for this key: check its source.",
}
_QUANTILES = {"p50": 0.5, "p90": 0.9, "p99": 0.99}


def buffer_fields(monitor: BufferMonitor, job: Job, drain_rate: float | None) -> Record:
    """Ask a buffer monitor what the job wants to know. What it does not ask for is None."""
    limit, target, horizon = job.limit, job.probability, job.horizon
    seen = monitor.observed()
    estimates = {
        "load": monitor.load(),
        "overflow_probability": monitor.overflow_probability(limit) if limit else _NO_LIMIT,
        "time_to_overflow": monitor.time_to_overflow(limit) if limit else _NO_LIMIT,
        "overflow_within": monitor.overflow_within(limit, horizon) if limit and horizon else None,
        "headroom": monitor.headroom(limit, target) if limit and target else None,
        "buffer_size": monitor.level_for(target) if target else None,
        "required_drain_rate": (
            monitor.required_drain_rate(limit, target) if limit and target else None
        ),
        "inferred_drain_rate": None if drain_rate else monitor.inferred_drain_rate(),
    }
    return {
        **{name: _plain(getattr(seen, name, None)) for name in ("level", "max", "mean")},
        "limit": limit,
        "probability": target,
        "horizon": horizon,
        "drain_rate": drain_rate,
        **{name: found and _estimate(found) for name, found in estimates.items()},
        "phi": [{"alpha": alpha, **_estimate(monitor.phi(alpha))} for alpha in job.alphas],
        "checks": [_fields(check, "name", "passed", "reason") for check in monitor.checks()],
        "changes": [
            _fields(change, "time", "direction", "before", "after") for change in monitor.changes
        ],
    }


def service_fields(monitor: ServiceMonitor) -> Record:
    """Describe each node's service time. The last node has no routing."""
    last = monitor.nodes - 1
    nodes = [
        {
            "node": node,
            "mean": _estimate(monitor.mean(node)),
            **{name: _estimate(monitor.quantile(q, node)) for name, q in _QUANTILES.items()},
            "routing": None if node == last else _estimate(monitor.routing(node)),
        }
        for node in range(monitor.nodes)
    ]
    checks = [_fields(check, "name", "passed", "reason") for check in monitor.checks()]
    return {"nodes": nodes, "checks": checks}


def admit_fields(controller: AdmissionController, job: Job, level: float | None) -> Record:
    """Describe the share to admit, and why."""
    why = ("status", "reason", "offered_load", "target_load", "time_over_limit")
    return {
        "level": level,
        "limit": job.limit,
        "probability": job.probability,
        "drain_rate": job.drain_rates[0],
        **_fields(controller.decision, "fraction", *why),
    }


def as_stale(node: Any) -> Any:
    """Copy a record with every estimate marked stale, but for those that were never available."""
    if isinstance(node, list):
        return [as_stale(item) for item in node]
    if not isinstance(node, dict):
        return node
    if "method" in node:
        return node if node["status"] == Status.UNAVAILABLE else node | _STALE
    return {name: as_stale(item) for name, item in node.items()}


def _estimate(estimate: Estimate[float]) -> Record:
    return _fields(estimate, "value", "low", "high", "status", "method", "reason")


def _fields(source: object, *names: str) -> Record:
    return {name: _plain(getattr(source, name)) for name in names}


def _plain(value: Any) -> Any:
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, str):
        return str(value)
    return value.item() if hasattr(value, "item") else value
