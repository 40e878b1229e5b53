"""A queue's past estimates, thinned evenly to a bounded number."""

import math
from array import array
from collections.abc import Iterator
from typing import Any, NamedTuple

from streamq.estimate import Status
from streamq.pipeline.protocols import Record
from streamq.pipeline.wording import Answer

BUFFER_SERIES = ("load", "overflow_probability", "time_to_overflow", "headroom")
ADMISSION_SERIES = ("fraction", "offered_load")
NODE_SERIES = ("p50", "p90", "p99")

_STATUSES = list(Status)
_CODES: dict[str, int] = {status: code for code, status in enumerate(_STATUSES)}
_ENDS = ("value", "low", "high")
_NO_ANSWER: Answer = {"value": None, "low": None, "high": None, "status": Status.UNAVAILABLE}
# Of the records that one point stands for, it shows the last with the highest of these.
_NOTABLE = {Status.OVERLOADED: 2, Status.SATURATED: 1}


class Past(NamedTuple):
    """Times, and at each one an answer for every series, in the order of the names above."""

    times: list[float]
    answers: list[list[Answer]]

    def series(self, place: int) -> list[Answer]:
        return [row[place] if place < len(row) else _NO_ANSWER for row in self.answers]


class Trend:
    """Points that each stand for the same number of records, and the latest record's."""

    __slots__ = ("_filled", "_latest", "_points", "_stride")

    def __init__(self) -> None:
        self._points: list[array[float]] = []
        self._latest: array[float] | None = None
        self._stride = self._filled = 1

    def add(self, record: Record, status: Status, most: int, horizon: float = math.inf) -> None:
        """Take a record, and keep at most `most` points, none older than `horizon` seconds."""
        if record.get("time") is None or (status == Status.STALE and "fraction" not in record):
            return
        point = array("d", [record["time"], _NOTABLE.get(status, 0), *_numbers(record)])
        points, self._latest = self._points, point
        if self._filled < self._stride:
            points[-1] = _more_notable(points[-1], point)
            self._filled += 1
        else:
            points.append(point)
            self._filled = 1
        while len(points) > 1 and points[0][0] < point[0] - horizon:
            del points[0]
        while len(points) > most:
            self._filled += 0 if len(points) % 2 else self._stride
            self._stride *= 2
            points[:] = [_more_notable(*points[i : i + 2]) for i in range(0, len(points), 2)]

    def snapshot(self) -> "list[array[float]]":
        """Give the points, which are never changed afterwards."""
        if self._latest is None or self._points[-1] is self._latest:
            return list(self._points)
        return [*self._points, self._latest]


def unpack(points: "list[array[float]]") -> Past:
    """Turn a trend's snapshot back into answers."""
    answers = [[_answer(p[i : i + 4]) for i in range(2, len(p), 4)] for p in points]
    return Past([point[0] for point in points], answers)


def _more_notable(*points: "array[float]") -> "array[float]":
    return points[0] if points[0][1] > points[-1][1] else points[-1]


def _numbers(record: Record) -> Iterator[float]:
    answers: list[Any]
    if "fraction" in record:
        plain = {**_NO_ANSWER, "status": record["status"]}
        answers = [plain | {"value": record.get(name)} for name in ADMISSION_SERIES]
    elif "nodes" in record:
        answers = [node.get(name) for node in record["nodes"] for name in NODE_SERIES]
    else:
        answers = [record.get(name) for name in BUFFER_SERIES]
    for answer in answers:
        answer = answer or _NO_ANSWER
        for end in _ENDS:
            yield math.nan if answer[end] is None else answer[end]
        yield _CODES[answer["status"]]


def _answer(numbers: "array[float]") -> Answer:
    ends = {end: None if math.isnan(x) else x for end, x in zip(_ENDS, numbers, strict=False)}
    return {**ends, "status": _STATUSES[int(numbers[3])]}
