"""The container for all saved state: versioned, checksummed, and never pickle.

Layout: ``STRQ``, the header's length (uint32), a JSON header, the raw arrays, and the CRC-32 of
all that (uint32). Numbers are little-endian. The header holds the kind, its format version and a
tree in which each array or byte string is replaced by its place among the raw data.
"""

import json
import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from .errors import StateError

Tree = dict[str, Any]

_MAGIC = b"STRQ"
_UINT32 = struct.Struct("<I")
_HEADER_START = len(_MAGIC) + _UINT32.size
_RAW = "$raw"


def pack(kind: str, version: int, tree: Tree) -> bytes:
    """Serialise a tree of JSON values, numeric arrays and byte strings."""
    chunks: list[bytes] = []
    size = 0

    def place(value: object) -> object:
        nonlocal size
        layout: list[object] = []
        if isinstance(value, np.generic):
            return value.item()
        if isinstance(value, np.ndarray) and value.dtype.kind in "biufc":
            little = value.astype(value.dtype.newbyteorder("<"), copy=False)
            layout, value = [little.dtype.str, little.shape], little.tobytes()
        if not isinstance(value, bytes):
            raise TypeError(f"cannot save a {type(value).__name__}")
        chunks.append(value)
        size += len(value)
        return {_RAW: [size - len(value), size, *layout]}

    contents = {"kind": kind, "version": version, "state": tree}
    header = json.dumps(contents, default=place, separators=(",", ":")).encode()
    body = b"".join([_MAGIC, _UINT32.pack(len(header)), header, *chunks])
    return body + _UINT32.pack(zlib.crc32(body))


@contextmanager
def unpack(data: bytes, kind: str, newest: int) -> Iterator[tuple[int, Tree]]:
    """Yield the format version and the tree that `pack` was given, with tuples as lists.

    Rebuild the object inside the ``with`` block: a missing or ill-formed field then becomes a
    `StateError`, as does damage, another kind of state, or a version past `newest`.
    """
    view = memoryview(data)
    if view[: len(_MAGIC)] != _MAGIC:
        raise StateError("this is not streamq state")
    body = view[: -_UINT32.size]
    if len(body) < _HEADER_START or _UINT32.pack(zlib.crc32(body)) != view[len(body) :]:
        raise StateError("the saved state is damaged or cut short: its checksum does not match")
    raw_start = _HEADER_START + _UINT32.unpack_from(body, len(_MAGIC))[0]

    def restore(node: Tree) -> object:
        if node.keys() != {_RAW} or not isinstance(node[_RAW], list):
            return node
        start, stop, *layout = node[_RAW]
        raw = body[raw_start + start : raw_start + stop]
        return np.frombuffer(raw, layout[0]).reshape(layout[1]).copy() if layout else bytes(raw)

    try:
        header = json.loads(bytes(body[_HEADER_START:raw_start]), object_hook=restore)
        if header["kind"] != kind:
            raise StateError(f"this is saved {header['kind']!r} state, not {kind!r}")
        if header["version"] > newest:
            raise StateError(
                f"the saved state has format version {header['version']}, and this streamq "
                f"reads up to {newest}: upgrade streamq"
            )
        yield header["version"], header["state"]
    except StateError:
        raise
    except (KeyError, IndexError, TypeError, ValueError, RecursionError) as error:
        raise StateError(f"the saved state is ill-formed: {error!r}") from error
