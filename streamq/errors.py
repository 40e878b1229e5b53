"""Failures that the command reports in one line, without a traceback."""


class StreamqError(Exception):
    """The input, a server or the disk is at fault. The command exits with status 1."""


class UsageError(StreamqError, ValueError):
    """The caller asked for something that cannot be done. The command exits with status 2."""


class StateError(StreamqError, ValueError):
    """Saved state is damaged, too new, or of another kind."""
