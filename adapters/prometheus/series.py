"""Prometheus's series as rows."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from streamq.errors import StreamqError
from streamq.pipeline.batch import DEFAULT_KEY, Batch, Rejection

from ..live import no_rows


def series_name(labels: Mapping[str, str]) -> str:
    """Write a series as Prometheus does.

    >>> series_name({"__name__": "depth", "queue": "mail"}), series_name({})
    ('depth{queue="mail"}', 'default')
    """
    pairs = ",".join(
        f"{name}={json.dumps(value, ensure_ascii=False)}"
        for name, value in sorted(labels.items())
        if name != "__name__"
    )
    return labels.get("__name__", "") + (f"{{{pairs}}}" if pairs else "") or DEFAULT_KEY


def to_batch(answers: Sequence[Sequence[Any]], label: str | None, after: float) -> Batch:
    """Give the points later than `after`, in time order, keyed by a label or else by series.

    `answers` has the series of one query for levels, or of two for counters: arrived and departed.
    """
    counters = len(answers) == 2
    keys: dict[str, int] = {}
    tables, rejections = [], []
    for side, answer in enumerate(answers):
        spans: dict[str, list[tuple[float, float]]] = {}
        for series in answer:
            key = _key(series["metric"], label, counters)
            if count := sum(point[0] > after for point in series.get("histograms", ())):
                rejections.append(Rejection(key, "a histogram is not a number", key, count))
            points = [(t, float(text)) for t, text in series.get("values", ()) if t > after]
            if points:
                _claim(spans.setdefault(key, []), (points[0][0], points[-1][0]), key)
                marks = np.tile([keys.setdefault(key, len(keys)), side], (len(points), 1))
                tables.append(np.hstack([points, marks]))
    if not tables:
        return no_rows(rejections=rejections)
    table = np.concatenate(tables)
    times, values, key_index, sides = table[np.argsort(table[:, 0], kind="stable")].T.copy()
    return Batch(
        times,
        values,
        list(keys),
        key_index.astype(np.intp),
        departures=sides == 1 if counters else None,
        rejections=rejections,
    )


def _key(labels: Mapping[str, str], label: str | None, counters: bool) -> str:
    if label is None:
        return series_name({**labels, "__name__": ""} if counters else labels)
    if label not in labels:
        raise StreamqError(f"the series {series_name(labels)} has no label {label!r} for --key")
    return labels[label]


def _claim(spans: list[tuple[float, float]], span: tuple[float, float], key: str) -> None:
    """Let series share a key one after another, as when a pod is replaced, but never at once."""
    if any(span[0] <= last and first <= span[1] for first, last in spans):
        raise StreamqError(
            f"two series have the key {key!r} at the same time; "
            "combine them in the query, as with sum by (LABEL) (...), or leave out --key"
        )
    spans.append(span)
