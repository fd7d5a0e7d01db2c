"""The `python` driver: a user's own relay model, held to its interface."""

from collections.abc import Callable
from typing import Any

import numpy as np

from drivers.errors import InputError
from drivers.factories import blame
from drivers.interfaces import Floats
from drivers.relay.measuring import CHANNELS, Flags


class PythonRelay:
    def __init__(self, spec: str, make: Callable[..., Any], rate_hz: float) -> None:
        self._spec = spec
        with blame(self._spec):
            # A whole rate goes as an int, so that a model can size a buffer with it.
            self._step = make(int(rate_hz) if rate_hz % 1 == 0 else rate_hz, list(CHANNELS))
        if not callable(self._step):
            raise InputError(
                f"'{self._spec}' returned {type(self._step).__name__}. "
                "It should return a function, step(block)."
            )

    def step(self, block: Floats) -> Flags:
        count = block.shape[1]
        with blame(self._spec):
            states = np.asarray(self._step(block))
        if states.shape != (count,) or not _is_boolean(states):
            raise InputError(
                f"'{self._spec}': step took {count} samples and returned {states.dtype} values "
                f"of shape {states.shape}. It should return {count} booleans, one for each."
            )
        return states.astype(bool)


def _is_boolean(states: np.ndarray) -> bool:
    kind = states.dtype.kind
    return kind == "b" or (kind in "iuf" and bool(np.isin(states, (0, 1)).all()))
