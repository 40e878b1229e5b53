"""Run a monitor for each key of a source, and send their records to sinks."""

from importlib import import_module
from typing import TYPE_CHECKING

from .job import Job
from .protocols import ReadOptions, Sink, Source

if TYPE_CHECKING:
    from .batch import Batch, Rejection
    from .runner import Runner

__all__ = ["Batch", "Job", "ReadOptions", "Rejection", "Runner", "Sink", "Source"]

# Loaded on first use, so that `streamq --help` needs neither numpy nor numba.
_MODULES = {"Batch": ".batch", "Rejection": ".batch", "Runner": ".runner"}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(_MODULES[name], __name__), name)
