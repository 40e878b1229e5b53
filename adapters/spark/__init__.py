"""The same monitors on Apache Spark. Only using these names imports pyspark."""

from importlib import import_module
from typing import TYPE_CHECKING

from .engine import run_job

if TYPE_CHECKING:
    from .frames import estimates, saved_estimates

__all__ = ["estimates", "run_job", "saved_estimates"]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        import_module(".requirements", __name__).require_pyspark()
        return getattr(import_module(".frames", __name__), name)
