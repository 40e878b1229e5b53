"""Files, globs and standard input as a source."""

from .source import open_source

__all__ = ["open_source"]
