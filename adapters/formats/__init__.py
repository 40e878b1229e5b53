"""Bytes to columns, shared by every transport."""

from .json_shapes import MAX_DEPTH
from .stream import MessageDecoder, StreamDecoder
from .text import MAX_LINE

__all__ = ["MAX_DEPTH", "MAX_LINE", "MessageDecoder", "StreamDecoder"]
