"""Listeners on ``tcp://``, ``udp://`` and ``unix://``, for many clients at once."""

from .source import SocketSource as open_source

__all__ = ["open_source"]
