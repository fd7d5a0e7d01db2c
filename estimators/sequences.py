"""Symmetrical components."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from estimators.interface import Complexes

# Weights of phases A, B and C in the positive sequence.
POSITIVE_SEQUENCE = np.exp(2j * np.pi / 3 * np.arange(3)) / 3


class Sequences(NamedTuple):
    zero: Complexes
    positive: Complexes
    negative: Complexes


def symmetrical_components(phasors: ArrayLike) -> Sequences:
    """Return the sequences, each `(..., m)`, of the phasors of A, B and C, `(..., 3, m)`.

    Any estimator gives such phasors when it takes the phases as three streams. Three bare phasors
    will do as well.
    """
    abc = np.asarray(phasors, complex)
    if abc.shape != (3,) and abc.shape[-2:-1] != (3,):
        raise ValueError(f"phasors must have the shape (..., 3, m) or (3,), not {abc.shape}.")
    weights = np.full(3, 1 / 3), POSITIVE_SEQUENCE, POSITIVE_SEQUENCE.conj()
    return Sequences(*(w @ abc for w in weights))
