"""Seeded queues, simulated exactly, with the exact answers that the estimators should find."""

from .drift import drifting
from .fluids import OnOff, ReflectedBrownian
from .poisson import MG1
from .subordinator import GammaInverseGaussian

__all__ = ["MG1", "GammaInverseGaussian", "OnOff", "ReflectedBrownian", "drifting"]
