"""From what the user typed to files."""

import glob
import os
import re
from pathlib import Path
from urllib.parse import unquote

from streamq.errors import StreamqError

_ROTATED = r"[._-](?:\d[\d._T-]*|old)(?:\.(?:gz|zst|bz2|xz))?"


class Patterns:
    """Paths, globs and folders, one a line. ``book.xlsx#Name`` picks a sheet."""

    def __init__(self, url: str) -> None:
        self.sheet: str | None = None
        self.patterns = [self._local(part) for part in url.split("\n")]

    def files(self, required: bool = False) -> list[Path]:
        """Give the files that match now, in the natural order of their names."""
        found: dict[Path, None] = {}
        for pattern in self.patterns:
            matches = _expand(pattern)
            if required and not matches:
                empty = "the folder holds no file" if Path(pattern).is_dir() else None
                absent = "no file matches" if glob.has_magic(pattern) else "no such file"
                raise StreamqError(f"{pattern}: {empty or absent}")
            found |= dict.fromkeys(sorted(matches, key=_natural))
        return list(found)

    def rotations(self) -> list[Path]:
        """Give the files named as logrotate names old ones, the highest number first."""
        found = []
        for path in map(Path, self.patterns):
            name = re.compile(re.escape(path.name) + _ROTATED)
            found += neighbours(path, name)
        return sorted(found, key=_natural, reverse=True)

    def _local(self, text: str) -> str:
        if text.startswith("file://"):
            text = unquote(text.removeprefix("file://").removeprefix("localhost"))
        book, _, sheet = text.partition("#")
        if sheet and book.lower().endswith((".xlsx", ".xlsm")) and not os.path.lexists(text):
            text, self.sheet = book, sheet
        return os.path.expanduser(text)  # noqa: PTH111 - Path would drop a trailing slash


def neighbours(path: Path, name: re.Pattern[str] | None = None) -> list[Path]:
    """Give the files beside a path, or those of them whose names match."""
    try:
        with os.scandir(path.parent) as entries:
            named = (entry for entry in entries if name is None or name.fullmatch(entry.name))
            return [Path(entry.path) for entry in named if entry.is_file()]
    except OSError:
        return []


def looks_rotated(path: Path) -> bool:
    suffix = re.search(_ROTATED + "$", path.name)
    return suffix is not None and (path.parent / path.name[: suffix.start()]).is_file()


def _expand(pattern: str) -> list[Path]:
    path = Path(pattern)
    try:
        if path.is_dir():
            # Spark and Hadoop leave markers such as _SUCCESS beside the parts.
            return [p for p in path.iterdir() if p.is_file() and p.name[0] not in "._"]
        if path.exists():
            return [path]
    except OSError as error:
        raise StreamqError(f"{pattern}: {error.strerror}") from None
    return [p for p in map(Path, glob.glob(pattern, recursive=True)) if p.is_file()]  # noqa: PTH207


def _natural(path: Path) -> list[tuple[int, str]]:
    parts = re.split(r"([0-9]{1,30})", str(path))
    return [(int(part), "") if place % 2 else (-1, part) for place, part in enumerate(parts)]
