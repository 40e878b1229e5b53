"""Numbers in cells: decimal commas, thousands separators, display units and missing values."""

import re
from collections import Counter
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
import polars as pl

from streamq.arguments import Floats
from streamq.errors import UsageError
from streamq.units import SUFFIXES

from .table import as_text, shown

MISSING = frozenset(
    {"", "-", "--", "–", "—", "null", "nan", "-nan", "na", "n/a", "#n/a", "<na>", "none", "nil"}
    | {"undefined", "no data", "\\n", "nat"}
)
MAX_CELL = 100

_GROUP = "['’_ \u00a0\u202f\u2009]"
_EXPONENT = r"(?:[eE][-+]?[0-9]+)?"
_UNIT = r"\s*([^0-9\s.,:+-][^0-9]*)?$"
_ANY_NUMBER = re.compile(
    rf"[-+−]?(?:[0-9]{{1,3}}(?:(?:{_GROUP}|[.,])[0-9]{{2,3}})*(?:{_GROUP}|[.,])[0-9]{{3}}(?:[.,][0-9]+)?"
    rf"|[0-9]+(?:[.,][0-9]+|\.)?|[.,][0-9]+){_EXPONENT}{_UNIT}"
)
# Among this many numbers like 1.234, decimals written without padding would show a shorter one.
_FEW, _ENOUGH = 5, 20

_PREFIXES = {"n": 1e-9, "µ": 1e-6, "μ": 1e-6, "u": 1e-6, "m": 1e-3}
_PREFIXES |= {word: scale for word, scale in SUFFIXES.items() if scale >= 1e3 and word[0].isupper()}
_PREFIXES = {word: scale for word, scale in _PREFIXES.items() if word[-1] not in "Bb"}
_PREFIXES |= {"k": 1e3, "": 1.0}
# Units that say what is counted and scale nothing.
_THINGS = re.compile(
    r"%|°[CF]?|[VAWJ]|Hz|Wh|dBm?|ppm|[cp]|[Bb]ps|[prw]ps|io(ps)?|ops?|rd|wr"
    r"|(?i:(byte|bit|msg|message|req|request|pkt|packet|job|item|task|event|record|row|file)s?)"
)
_SIZES = {word.lower(): scale for word, scale in SUFFIXES.items() if word[1:] in ("B", "iB")}
_MAGNITUDES = re.compile(r"(?i)(thousand|mil|mio|mrd|bil|tri|tsd|mn|bn|lakh|crore)")


@lru_cache(maxsize=1024)
def unit_scale(unit: str) -> float | None:
    """Give what a display unit multiplies by, or None for an unknown one."""
    unit = unit.strip().removesuffix("/s").removesuffix("/sec")
    if unit in SUFFIXES:
        return SUFFIXES[unit]
    if unit == "mB":  # Grafana's thousandth of a byte, where "mb" is someone's megabyte.
        return 1e-3
    if unit.lower() in _SIZES:
        return _SIZES[unit.lower()]
    for prefix, scale in _PREFIXES.items():
        if unit.startswith(prefix) and _THINGS.fullmatch(unit[len(prefix) :].lstrip()):
            return scale
    return None


def is_number(cell: str) -> bool:
    match = _ANY_NUMBER.match(cell) if len(cell) <= MAX_CELL else None
    if match is None:
        return cell.lower().lstrip("+-") in ("inf", "infinity")
    unit = match[1]
    return not unit or unit_scale(unit) is not None or (_is_label(unit) and f" {unit}" in cell)


def is_missing(text: pl.Series) -> pl.Series:
    return text.str.to_lowercase().is_in(list(MISSING)).fill_null(True)


@dataclass
class NumberReader:
    """Reads columns that share a decimal mark, which the first cells to show one settle.


    `labels` are units of the user's own, which most cells were seen to carry. `assumed` shows how
    a number that reads both ways was taken, when only the delimiter spoke for that.
    """

    decimal: str | None = None
    labels: list[str] = field(default_factory=list)
    assumed: str = ""

    @property
    def dtype(self) -> type[pl.DataType]:
        """The type that a fast parser may try, with no risk of misreading a mark."""
        return {None: pl.Int64, ".": pl.Float64}.get(self.decimal, pl.String)

    def read(self, cells: pl.Series, separator: str = ",", hint: str | None = None) -> Floats:
        """Give the numbers, with NaN for a cell that holds none.

        `hint` is the decimal mark that the rest of the file points to.
        """
        if cells.dtype.is_numeric():
            if cells.dtype.is_float():
                self.decimal = self.decimal or "."
            return cells.cast(pl.Float64).to_numpy()
        text = as_text(cells)
        if self.decimal is None:
            self.decimal = self._settle(text, separator, hint)
        plain = text.cast(pl.Int64 if self.decimal == "," else pl.Float64, strict=False)
        values = plain.cast(pl.Float64).to_numpy()
        rest = (plain.is_null() & (text.str.len_bytes() <= MAX_CELL)).arg_true()
        if len(rest):
            values = values.copy()
            values[rest.to_numpy()] = self._spelled(text[rest], len(text) - plain.null_count())
        return values

    def _spelled(self, text: pl.Series, plain_cells: int) -> Floats:
        point, comma = (",", r"\.") if self.decimal == "," else (r"\.", ",")
        group = f"(?:{comma}|{_GROUP})"
        whole = rf"[1-9][0-9]{{0,2}}(?:{group}[0-9]{{2,3}})*{group}[0-9]{{3}}|[0-9]+"
        number = rf"[-+]?(?:(?:{whole})(?:{point}[0-9]*)?|{point}[0-9]+){_EXPONENT}"
        text = text.str.normalize("NFKC").str.replace("−", "-", literal=True)
        parts = text.str.extract_groups(f"^({number}){_UNIT}")
        digits, units = parts.struct.unnest().get_columns()
        digits = digits.str.replace_all(group, "").str.replace(",", ".", literal=True)
        values = digits.cast(pl.Float64, strict=False).to_numpy()
        counts = Counter(dict(units.drop_nulls().value_counts(name="n").iter_rows()))
        if not counts:
            return values
        commonest, count = counts.most_common(1)[0]
        numbers = plain_cells + len(digits) - digits.null_count()
        if count > max(2, numbers / 2) and unit_scale(commonest) is None and _is_label(commonest):
            self.labels = list(dict.fromkeys([*self.labels[-15:], commonest]))
        known = {unit: 1.0 if unit in self.labels else unit_scale(unit) for unit in counts}
        scales = units.fill_null("").replace_strict(known | {"": 1.0}, return_dtype=pl.Float64)
        with np.errstate(all="ignore"):
            scaled = values * scales.to_numpy()
            # 1.1 K is 1100, which the product of two floats misses in the last place.
            nearest = np.rint(scaled)
            snapped: Floats = np.where(np.abs(scaled - nearest) < 4e-16 * scaled, nearest, scaled)
        return snapped

    def _settle(self, text: pl.Series, separator: str, hint: str | None) -> str | None:
        has_mark = text.str.contains_any([".", ","])
        if not has_mark.any():
            return None
        core = rf"^[-+−]?((?:[0-9]|[.,][0-9]|{_GROUP}[0-9])+)(?:[eE][-+]?[0-9]+|[^0-9]*)$"
        marked = text.filter(has_mark)
        marked = marked.gather_every(len(marked) // 20_000 | 1)
        either = marked.str.contains(r"^[-+−]?[1-9][0-9]{0,2}[.,][0-9]{3}(?:$|[^0-9.,eE])")
        telling = marked.filter(~either).head(200).str.extract(core).drop_nulls()
        votes = Counter(_decimal_mark(cell) for cell in telling if is_number(cell))
        del votes[None]
        unclear = marked.filter(either).str.extract(core).drop_nulls()
        # One stray cell among many that read both ways decides nothing.
        if votes and (votes.total() > 1 or len(unclear) < 20 * _ENOUGH):
            return "," if votes[","] > votes["."] else "."
        if not len(unclear):
            return None
        example = str(unclear[0])
        mark, other = (".", ",") if "." in example else (",", ".")
        bare = text.str.contains(r"^[1-9][0-9]{0,2}$").sum()
        if text.str.contains(r"^[0-9]{4,}$").any():
            return mark
        # Whole numbers beside ones with exactly three more digits: 987 and 1.230.
        mixed = bare >= 2 and len(unclear) >= _FEW
        if mixed and (len(unclear) >= _ENOUGH or unclear.str.ends_with("0").any()):
            return other
        if mark == "." and separator != ";" and hint != "," and not mixed:
            return "."
        usual = {",": ".", ";": "," if mark == "," and not bare else None}.get(separator)
        if mark == ".":
            usual = "." if hint == "." and not mixed else None
        if mark == "," and usual is None:
            usual = hint
        if usual is None:
            raise UsageError(
                f"{shown(example)} could have a decimal mark or a thousands separator, and no "
                "other cell says which; give the decimal mark with --decimal . or --decimal ,"
            )
        if mark == ",":
            self.assumed = f"{example} read as {example.replace(',', '.' if usual == ',' else '')}"
        return usual


def _decimal_mark(number: str) -> str | None:
    marks = [character for character in number if character in ".,"]
    if not marks:
        return None
    if marks.count(marks[-1]) > 1:
        return "," if marks[-1] == "." else "."
    return marks[-1]


def _is_label(unit: str) -> bool:
    word = unit.replace("/", "")
    return len(word) > 2 and word.isalpha() and word.islower() and not _MAGNITUDES.match(word)
