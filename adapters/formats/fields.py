"""One line of delimited text, split into cells."""

import csv
import re

# These patterns are run by `re` on single lines and by polars on columns.
# Comments (which #N/A and #REF! are not), rows of empty cells, and rules under a header.
NOT_A_ROW = (
    r"""^\s*(?:"?#(?:$|[^A-Z]|[A-Z][^A-Z/]|[A-Z]+(?:$|[^A-Z/!?]))|//|```|[\s,;|"]*$"""
    r"""|[\s|+:]*[-=]{3}[-=\s|+:]*$|"?(?i:sep)=.?"?[,;\s]*$)"""
)
# Between blanks, a unit is no column of its own.
SPACED_UNIT = r"(\s[0-9][0-9.,]*) ((?:(?:[kKMGTP]i?)?B|[kKMG]|[mµn]?s|Mil|Bil)\b|%)"

_NOT_A_ROW, _SPACED_UNIT = re.compile(NOT_A_ROW), re.compile(SPACED_UNIT)
_BLANK_FIELD = re.compile(r'"([^"]*)"|(\S+)')


def is_row(line: str) -> bool:
    if len(line) > 200:  # On a long run of blanks, the pattern would take quadratic time.
        line = line.strip(' \t,;|"')[:200]
    return not _NOT_A_ROW.match(line)


def split(line: str, separator: str) -> list[str]:
    """Split one line into trimmed cells."""
    if separator == " ":
        return [a or b for a, b in _BLANK_FIELD.findall(_SPACED_UNIT.sub(r"\1\2", line))]
    if not separator:
        return [line.strip().strip('"').strip()]
    if '"' not in line:
        return [cell.strip() for cell in line.split(separator)]
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        cells = line.split(separator)
    return [cell.strip() for cell in cells]


def merge(cells: list[str], merged: list[int]) -> list[str]:
    if not merged:
        return cells
    start, end = merged
    return [*cells[:start], " ".join(cells[start:end]), *cells[end:]]
