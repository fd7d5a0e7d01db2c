"""Samples in, estimates of frequency and phasor out, in numpy alone."""

from estimators.interface import Estimates, Estimator, join
from estimators.registry import DEFAULT, NAMES, create

__all__ = ["DEFAULT", "NAMES", "Estimates", "Estimator", "create", "join"]
