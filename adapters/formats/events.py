"""The columns that only event logs and counters have: the direction and the node."""

import re

import numpy as np
import polars as pl

from streamq.pipeline.protocols import ReadOptions

from .names import event_direction
from .rows import Rows
from .stamps import factorize
from .table import as_text, shown

_CHANGE = re.compile(r"[-+]?[1-9][0-9]{0,14}(\.0*)?")
_NODE = re.compile(r"(?i)(?:node|stage)?[ _-]?([0-9]{1,9})(\.0*)?")


def read_events(rows: Rows, cells: pl.Series, options: ReadOptions) -> None:
    """Set each row's direction from a word, or from the sign of a count."""
    texts, index = factorize(as_text(cells).fill_null(""))
    changes = np.array([_change(text, options) for text in texts])[index]
    rows.refuse(
        changes == 0,
        lambda row: (
            f"unknown event {shown(texts[index[row]])}: write arrival or departure, "
            "or give your own two words with --arrived and --departed"
        ),
    )
    rows.departures = changes < 0
    if rows.values is None:
        rows.values = np.abs(changes)


def read_nodes(rows: Rows, cells: pl.Series) -> None:
    # Imported here, because the service package takes a while to load.
    from streamq.service.events import MAX_NODES

    texts, index = factorize(as_text(cells).fill_null(""))
    matches = [_NODE.fullmatch(text or "0") for text in texts]
    rows.nodes = np.array([int(match[1]) if match else MAX_NODES for match in matches])[index]
    rows.refuse(
        rows.nodes >= MAX_NODES,
        lambda row: (
            f"unknown node {shown(texts[index[row]])}: "
            f"number the nodes 0 to {MAX_NODES - 1} in the order that they are visited"
        ),
    )


def _change(text: str, options: ReadOptions) -> float:
    leaving = event_direction(text, options)
    if leaving is not None:
        return -1.0 if leaving else 1.0
    return float(text) if _CHANGE.fullmatch(text) else 0.0
