"""The ``--state`` file: every track, and the position in the source that they have reached.

Layout: a line that names the format, then frames, each a length (uint64, little-endian) and that
many bytes of `state.pack`. The first frame says how many follow, one for each track. So each byte
is under a checksum, and only one track need be in memory twice.
"""

import fcntl
import math
import os
import struct
import time
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import Any, BinaryIO

from .. import state
from ..errors import StateError, StreamqError
from .fleet import Fleet
from .job import flag

_MAGIC = b"streamq checkpoint\n"
_KIND = "checkpoint"
_VERSION = 1
_LENGTH = struct.Struct("<Q")
# The wait between checkpoints: this long, or so long that writing takes a tenth of the time.
_SHORTEST_WAIT, _WAIT_FACTOR = 2.0, 9.0
_NAMES = {"command": "the command", "kind": "rows of", "drain_rates": "--drain-rate"}
_NAMES |= {"value": "--level"}


class Checkpoint:
    """Holds a state file's lock from when it is made until it is closed.

    A file is carried on only if it was saved with the same `settings` and, if it has a position,
    from the same `source`.
    """

    def __init__(self, path: Path, settings: state.Tree, source: str) -> None:
        self._shown, self._path = path, path.resolve()
        self._settings, self._source = settings, source
        self._saved: tuple[int, Any] | None = None
        self._saved_at: float | None = None
        self._due = -math.inf
        # The file itself cannot bear the lock, as each checkpoint replaces it.
        try:
            if self._path.exists() and not self._path.is_file():
                raise StreamqError(f"cannot keep state in {path}: it is not a file")
            self._lock = self._beside(".lock").open("ab")
        except OSError as error:
            raise StreamqError(f"cannot keep state in {path}: {error.strerror}") from error
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            self._lock.close()
            held = isinstance(error, BlockingIOError)
            cause = "another process is using it" if held else error.strerror
            raise StateError(f"cannot lock {path}: {cause}") from error

    @property
    def age(self) -> float | None:
        """Seconds since the file was last known to be up to date."""
        return None if self._saved_at is None else time.monotonic() - self._saved_at

    @property
    def due(self) -> bool:
        return time.monotonic() >= self._due

    def load(self, fleet: Fleet) -> Any:
        """Restore the fleet and give its position, or None if there is no file yet."""
        try:
            with self._path.open("rb") as file:
                if file.read(len(_MAGIC)) != _MAGIC:
                    raise StateError("it is not a streamq checkpoint, or its start is damaged")
                with state.unpack(_frame(file), _KIND, _VERSION) as (_, tree):
                    self._check(tree)
                    fleet.restore(tree["fleet"], _frames(file, tree["tracks"]))
                    return tree["position"]
        except FileNotFoundError:
            return None
        except OSError as error:
            raise StateError(f"cannot read {self._shown}: {error.strerror}") from error
        except StateError as error:
            raise StateError(
                f"cannot carry on from {self._shown}: {error}. It is left as it was; "
                "to start afresh, give another --state"
            ) from error

    def save(self, fleet: Fleet, position: Any) -> None:
        """Replace the file, all at once or not at all. Nothing is written if nothing is new."""
        began = time.monotonic()
        if self._saved != (fleet.rows, position):
            self._write(fleet, position)
        self._saved, self._saved_at = (fleet.rows, position), time.monotonic()
        self._due = self._saved_at + max(_SHORTEST_WAIT, _WAIT_FACTOR * (self._saved_at - began))

    def close(self) -> None:
        self._lock.close()

    def _write(self, fleet: Fleet, position: Any) -> None:
        tree = {"settings": self._settings, "source": self._source, "position": position}
        tree |= {"fleet": fleet.to_tree(), "tracks": len(fleet.tracks)}
        tracks = (track.to_bytes() for track in fleet.tracks.values())
        partial = self._beside(".tmp")
        try:
            with partial.open("wb") as file:
                file.write(_MAGIC)
                for frame in chain([state.pack(_KIND, _VERSION, tree)], tracks):
                    file.writelines([_LENGTH.pack(len(frame)), frame])
                file.flush()
                os.fsync(file.fileno())
            partial.replace(self._path)
            _sync_folder(self._path.parent)
        except OSError as error:
            raise StreamqError(
                f"cannot write {self._shown}: {error.strerror}; the last checkpoint is whole"
            ) from error
        finally:
            with suppress(OSError):
                partial.unlink()

    def _check(self, tree: state.Tree) -> None:
        for name, saved in tree["settings"].items():
            if saved != (given := self._settings.get(name)):
                setting = _NAMES.get(name, flag(name))
                raise StateError(
                    f"it was saved with {setting} {_shown(saved)}, and now that is {_shown(given)}"
                )
        if tree["position"] is not None and tree["source"] != self._source:
            raise StateError(f"it holds a position in {tree['source']}, not in {self._source}")

    def _beside(self, suffix: str) -> Path:
        return self._path.with_name(self._path.name + suffix)


def _frames(file: BinaryIO, count: int) -> Iterator[bytes]:
    for _ in range(count):
        yield _frame(file)
    if file.read(1):
        raise StateError("it is damaged: there are bytes after its end")


def _frame(file: BinaryIO) -> bytes:
    head = file.read(_LENGTH.size)
    left = os.fstat(file.fileno()).st_size - file.tell()
    if len(head) < _LENGTH.size or (length := _LENGTH.unpack(head)[0]) > left:
        raise StateError("it is damaged or cut short")
    return file.read(length)


def _sync_folder(folder: Path) -> None:
    """Make a rename outlast a power cut, on the file systems that can."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _shown(value: object) -> str:
    if isinstance(value, list):
        return ", ".join(map(_shown, value)) or "unset"
    if value is None or isinstance(value, bool):
        return "set" if value else "unset"
    return str(value).removesuffix(".0")
