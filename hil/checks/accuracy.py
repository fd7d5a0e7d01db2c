"""Estimate minus truth, at the estimate's own time tag."""

from collections.abc import Sequence

import numpy as np

from drivers.channels import CURRENTS, FACTS, VOLTAGES, ChannelFacts
from estimators import Estimates
from estimators.interface import Floats
from hil.scenarios.faults import BALANCED
from hil.scenarios.truth import TrueValues, Truth

# Each error that can have a limit, under the key of that limit, with its unit.
ERRORS = {"tve_percent": "%", "fe_hz": "Hz", "rfe_hz_per_s": "Hz/s"}
POSITIVE_SEQUENCES = {"V1": VOLTAGES, "I1": CURRENTS}


def facts_of(stream: str) -> ChannelFacts:
    """Return a channel's facts, or for a positive sequence those of its phase A."""
    return FACTS[POSITIVE_SEQUENCES.get(stream, (stream,))[0]]


def true_values(truth: Truth, streams: Sequence[str], time_s: Floats) -> TrueValues:
    """Return the truth of some channels, or of the positive sequences V1 and I1."""
    weights = np.zeros((len(streams), len(truth.channels)), dtype=complex)
    for row, name in enumerate(streams):
        if name in POSITIVE_SEQUENCES:
            columns = [truth.channels.index(each) for each in POSITIVE_SEQUENCES[name]]
            weights[row, columns] = BALANCED.conj() / 3
        else:
            weights[row, truth.channels.index(name)] = 1
    values = truth.at(time_s)
    return TrueValues(values.frequency_hz, values.rocof_hz_per_s, weights @ values.phasor)


def errors_of(estimates: Estimates, true: TrueValues) -> dict[str, Floats]:
    """Return each signed error, `(streams, m)`, under the name that its limit has."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        ratio = estimates.phasor / true.phasor
        return {
            "tve_percent": 100 * np.abs(ratio - 1),
            "fe_hz": estimates.frequency_hz - true.frequency_hz,
            "rfe_hz_per_s": estimates.rocof_hz_per_s - true.rocof_hz_per_s,
            "magnitude_error_percent": 100 * (np.abs(ratio) - 1),
        }
