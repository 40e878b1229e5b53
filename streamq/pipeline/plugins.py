"""Adapters, found by entry point: ours in the same way as a third party's."""

import re
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any, cast

from ..errors import StreamqError, UsageError
from .protocols import ReadOptions, Run, Sink, Source, View

_SCHEME = re.compile(r"([A-Za-z][A-Za-z0-9+.-]*)://")


def scheme(url: str) -> str:
    """Give a URL's scheme. A path has the scheme ``file``."""
    match = _SCHEME.match(url)
    return match[1].lower() if match else "file"


def open_source(url: str, options: ReadOptions) -> Source:
    """Make the source that a path or URL names."""
    return cast(Source, load("sources", scheme(url))(url, options))


def open_sink(url: str) -> Sink:
    """Make the sink that a path or URL names."""
    return cast(Sink, load("sinks", scheme(url))(url))


def open_view(name: str, target: str, run: Run) -> View:
    """Make the view ``report`` or ``serve``."""
    return cast(View, load("views", name)(target, run))


def load(group: str, name: str) -> Any:
    """Import what is registered under a name in the entry-point group ``streamq.GROUP``."""
    known = _registered(group)
    if not known:
        raise StreamqError(f"no {group} are registered: install streamq with pip")
    if name not in known:
        raise UsageError(f"{name}:// is not among the {group}: {', '.join(sorted(known))}")
    try:
        return known[name].load()
    except ImportError as error:
        raise StreamqError(f"cannot load {name}: {error}") from error


@cache
def _registered(group: str) -> dict[str, EntryPoint]:
    return {point.name: point for point in entry_points(group=f"streamq.{group}")}
