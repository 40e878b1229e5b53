"""How a delimited text is laid out: its separator, its header, and where the rows begin."""

import re
from dataclasses import dataclass, field

from streamq.errors import StreamqError, UsageError
from streamq.pipeline.protocols import ReadOptions

from . import names
from .fields import is_row
from .table import MAX_COLUMNS, placeholder, shown, unique_names
from .trial import LABEL, Trial

# In order of preference. A space stands for any run of blanks, and "" for a single column.
_SEPARATORS = ("\t", ";", "|", ",", " ", "")
_DECLARED = re.compile(r'"?sep=(.)"?[,;\s]*', re.IGNORECASE)


@dataclass
class Dialect:
    """The layout of the lines.

    Attributes
    ----------
    merged
        The range of fields that together are one time stamp, such as ``Mon Dec 21 10:00:00``.
    labels
        For cells like ``depth=5``, what to take off the front of each column.
    preamble
        Titles and headers, which are passed over when they come again.
    """

    separator: str
    names: list[str]
    named: bool
    merged: list[int] = field(default_factory=list)
    labels: dict[str, str] = field(default_factory=dict)
    preamble: list[str] = field(default_factory=list)


def sniff(lines: list[str], options: ReadOptions, alone: bool) -> tuple[Dialect, int] | None:
    """Give the dialect and the place of the first line past the header, or None if no row came.

    With `alone`, a line is a header only if it holds a familiar name, lest a bad row pass for one.
    """
    places = [place for place, line in enumerate(lines) if is_row(line)]
    declared = [m[1] for line in lines[:3] if (m := _DECLARED.fullmatch(line)) and m[1] != '"']
    trials = [Trial(lines, places, s) for s in declared[:1] or _SEPARATORS]
    best = max(trial.score for trial in trials)
    if not best:
        return None
    trial = next(trial for trial in trials if trial.score >= 0.8 * best)
    if trial.separator == " " and trials[-1].score > trial.score and trial.has_words():
        trial = trials[-1]  # One column, of cells like "1.2 K".
    first = trial.first_row()
    header = trial.header(first, options, alone)
    if header is None and trial.separator == "," and trials[-1].score >= trial.score:
        trial = _one_column(trial, trials[-1], first, options)
        header = trial.header(first := trial.first_row(), options, alone)
    if trial.width > MAX_COLUMNS or (header and len(header[1]) > MAX_COLUMNS):
        raise StreamqError(f"a row has more than the limit of {MAX_COLUMNS:,} columns")
    preamble = [lines[place] for place in places if place < first][-20:]
    if header is not None:
        place, cells = header
        # Past the header, a line with no digit gives units or more names. Others are bad rows.
        bad = (p for p in places if place < p < first and (alone or trial.is_bad_row(p)))
        start = next(bad, first)
        preamble = [lines[p] for p in places if p < start][-20:]
        return Dialect(
            trial.separator, unique_names(cells), True, trial.merged, {}, preamble
        ), start
    bad = (p for p in places if p < first and (alone or lines[p].lstrip()[:1].isdigit()))
    start = next(bad, first)
    found = [LABEL.match(cell) for cell in trial.rows[first]]
    found += [None] * (trial.width - len(found))
    columns = unique_names([m[1] if m else placeholder(p) for p, m in enumerate(found)])
    labels = {name: m[0] for name, m in zip(columns, found, strict=True) if m}
    preamble = [lines[p] for p in places if p < start][-20:]
    return Dialect(trial.separator, columns, bool(labels), trial.merged, labels, preamble), start


def _one_column(pairs: Trial, single: Trial, first: int, options: ReadOptions) -> Trial:
    """Decide whether ``1,5`` is a time and a level, or one number."""
    above = [pairs.lines[place] for place in pairs.places if place < first]
    if above and "," not in above[-1] and names.leaf(above[-1]) in names.LEVEL + names.BACKLOG:
        return single
    if options.step is None or options.kind != "levels" or options.decimal == ".":
        return pairs
    if above or options.decimal == ",":
        return single
    raise UsageError(
        f"{shown(pairs.lines[first])} could be one number or two columns; "
        "give --decimal , for one or --decimal . for two"
    )
