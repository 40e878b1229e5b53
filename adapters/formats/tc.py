"""The output of ``tc -s qdisc`` in a loop, with a time before each round or on every line."""

import json
import re
from typing import Any

import numpy as np
import polars as pl

from .cells import cell_kind
from .json_lines import is_too_deep
from .table import Faults, Table, Types

IS_TC = re.compile(rb'\bbacklog [0-9.]+[KMG]?b [0-9]+p|"kind": ?"\w+", ?"handle":|qdisc \w+ \w+: ')

_PART = re.compile(
    r"\b(?:qdisc|class) (?P<kind>\S+) (?P<handle>\S*:\S*)(?: dev (?P<device>\S+))?"
    r"(?: parent (?P<parent>\S+))?"
    r"|\bSent (?P<bytes>[0-9]+) bytes (?P<sent>[0-9]+) pkt"
    r"|\bbacklog (?P<size>[0-9]+(?:\.[0-9]+)?)(?P<prefix>[KMG]?)b (?P<packets>[0-9]+)p"
)
_DECORATION = re.compile(
    r"(?i)^[\s=#*>\[-]*(?:(?:time|timestamp|date|ts|t)\s*[:=]?\s*(?=\d|\w{3} ))?"
)
# iproute2 prints sizes in powers of 1024, and its "b" is a byte.
_SCALES = {"": 1, "K": 1 << 10, "M": 1 << 20, "G": 1 << 30}
_COLUMNS = ("time", "key", "level", "packets", "arrived", "departed")


class TcReader:
    """Gives each qdisc's backlog in bytes as ``level``, and in ``packets``.

    ``arrived`` and ``departed`` count the packets that it took in and sent.
    """

    def __init__(self) -> None:
        self._stamp: str | None = None
        self._key, self._timed = "", False
        self._sent: str | None = None
        self._seen: list[str] = []

    def describe(self) -> str:
        return "tc -s qdisc output, with the backlog in bytes"

    def to_tree(self) -> list[Any]:
        return [self._stamp, self._key, self._timed, self._sent, list(self._seen)]

    def restore(self, tree: list[Any]) -> None:
        self._stamp, self._key, self._timed, self._sent, seen = tree
        self._seen = list(seen)

    def read(
        self, chunk: bytes, first: int, types: Types, faults: Faults
    ) -> tuple[list[Table], int]:
        lines = chunk.decode().split("\n")[:-1]
        rows, numbers = [], []
        for number, line in enumerate(lines, first):
            found = self._line(line)
            if not found and re.match(r'\s*(backlog|\[\{")', line):
                faults.add(number, "the backlog is cut off or damaged")
            rows += found
            numbers += [number] * len(found)
        if not rows:
            return [], len(lines)
        columns = dict(zip(_COLUMNS, zip(*rows, strict=True), strict=True))
        frame = pl.DataFrame(columns, dict.fromkeys(_COLUMNS, pl.String))
        return [Table(frame if self._timed else frame.drop("time"), np.array(numbers))], len(lines)

    def _line(self, line: str) -> list[tuple[str | None, ...]]:
        if (start := line.find('[{"')) >= 0:
            self._note_time(line[:start])
            return self._json(line[start:])
        parts = list(_PART.finditer(line))
        self._note_time(line[: parts[0].start()] if parts else line)
        rows = []
        for part in parts:
            if part["kind"]:
                self._name(part["device"], part["kind"], part["handle"], part["parent"])
            elif part["sent"]:
                self._sent = part["sent"]
            else:
                size = float(part["size"]) * _SCALES[part["prefix"]]
                rows.append(self._row(str(size), part["packets"]))
        return rows

    def _json(self, text: str) -> list[tuple[str | None, ...]]:
        rows = []
        try:
            for qdisc in [] if is_too_deep(text.encode()) else json.loads(text):
                self._name(*(qdisc.get(name) for name in ("dev", "kind", "handle", "parent")))
                self._sent = str(qdisc["packets"]) if "packets" in qdisc else None
                rows.append(self._row(str(qdisc["backlog"]), str(qdisc["qlen"])))
        except (ValueError, KeyError, AttributeError):
            return []
        return rows

    def _note_time(self, text: str) -> None:
        if len(text) <= 120:
            stamp = _DECORATION.sub("", text).rstrip(" \t=#*-]:,;|")
            if cell_kind(stamp) not in ("text", "missing"):
                self._stamp, self._timed, self._seen = stamp, True, []

    def _name(self, device: object, kind: object, handle: object, parent: object) -> None:
        # The children of a multiqueue device all have the handle 0.
        place = f"parent {parent}" if parent and handle == "0:" else None
        key = " ".join(str(part) for part in (device, kind, handle, place) if part)
        self._key, self._sent = key.encode(errors="replace").decode(), None

    def _row(self, size: str, packets: str) -> tuple[str | None, ...]:
        if self._key in self._seen:  # A new round, whose time was not understood.
            self._stamp, self._seen = None, []
        self._seen = [*self._seen[-1000:], self._key]
        counted = self._sent is not None and max(len(self._sent), len(packets)) < 20
        arrived = str(int(self._sent or 0) + int(packets)) if counted else None
        return self._stamp, self._key, size, packets, arrived, self._sent
