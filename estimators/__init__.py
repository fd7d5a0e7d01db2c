"""Samples in, estimates of frequency and phasor out, in numpy alone."""

from estimators.interface import Estimates, Estimator, join
from estimators.registry import DEFAULT, NAMES, create
from estimators.sequences import symmetrical_components

__all__ = ["DEFAULT", "NAMES", "Estimates", "Estimator", "create", "join", "symmetrical_components"]
