"""Watch a queue from the outside: load, overflow risk, admission and service times."""

from importlib import import_module
from typing import TYPE_CHECKING

from .estimate import Estimate, Status

if TYPE_CHECKING:
    from .admission import AdmissionController
    from .buffer.monitor import BufferMonitor
    from .buffer.probes import ProbeEstimator
    from .service.monitor import ServiceMonitor

__all__ = [
    "AdmissionController",
    "BufferMonitor",
    "Estimate",
    "ProbeEstimator",
    "ServiceMonitor",
    "Status",
]

# Loaded on first use, so that `streamq --help` needs neither numpy nor numba.
_MODULES = {
    "AdmissionController": ".admission",
    "BufferMonitor": ".buffer.monitor",
    "ProbeEstimator": ".buffer.probes",
    "ServiceMonitor": ".service.monitor",
}


def __dir__() -> list[str]:
    return list(__all__)


if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(_MODULES[name], __name__), name)
