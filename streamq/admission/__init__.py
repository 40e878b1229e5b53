"""Admission control: the share of offered work to let in, decided once an interval."""

from .controller import AdmissionController
from .decision import Decision

__all__ = ["AdmissionController", "Decision"]
