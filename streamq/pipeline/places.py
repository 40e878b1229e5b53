"""The paths and URLs of a run, checked so that no output spoils an input or another output."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TypeAlias

from ..errors import UsageError
from .plugins import scheme

Place: TypeAlias = str | os.PathLike[str]


def check_apart(source: object, sinks: Sequence[object], others: Sequence[object]) -> None:
    """Refuse to write over the source, two outputs into one file, or records where rows are read.

    A record has a key, a time and a level, so it would pass for a sample and be counted again.
    """
    inputs = [Path(os.path.realpath(name)) for name in _local_names(source)]
    seen = set(inputs)
    for place in (*sinks, *others):
        for name in _local_names(place):
            path = Path(os.path.realpath(name))
            if path in seen:
                raise UsageError(f"{name} is given twice: each input and output needs its own file")
            if place in sinks and any(_covers(pattern, path) for pattern in inputs):
                raise UsageError(f"{name} would be read back as input: write it somewhere else")
            seen.add(path)


def _local_names(place: object) -> list[str]:
    name = os.fspath(place) if isinstance(place, str | os.PathLike) else "-"
    if name == "-" or scheme(name) != "file":
        return []
    return [line.removeprefix("file://") for line in name.split("\n")]


def _covers(pattern: Path, path: Path) -> bool:
    """Say whether a folder or a glob takes in a file. Both pass over hidden ones."""
    if path.name.startswith("."):
        return False
    return path.parent == pattern or (not os.path.lexists(pattern) and path.match(str(pattern)))
