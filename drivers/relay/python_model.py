"""The `python` driver: a user's own relay model, held to its interface."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from drivers.errors import InputError, suggest
from drivers.factories import blame
from drivers.interfaces import Floats
from drivers.relay.measuring import Flags
from drivers.relay.settings import TRIP


class PythonRelay:
    """`needed` are the contacts that it must return."""

    def __init__(
        self,
        spec: str,
        make: Callable[..., Any],
        rate_hz: float,
        channels: Sequence[str],
        needed: Sequence[str],
    ) -> None:
        self._spec, self._needed = spec, needed
        with blame(spec):
            # A whole rate goes as an int, so that a model can size a buffer with it.
            self._step = make(int(rate_hz) if rate_hz % 1 == 0 else rate_hz, list(channels))
        if not callable(self._step):
            raise InputError(
                f"'{spec}' returned {type(self._step).__name__}. "
                "It should return a function, step(block)."
            )

    def contacts(self, block: Floats) -> dict[str, Flags]:
        count = block.shape[1]
        with blame(self._spec):
            returned = self._step(block)
            named = returned if isinstance(returned, Mapping) else {TRIP: returned}
            contacts = {str(name): np.asarray(states) for name, states in named.items()}
        for name in self._needed:
            if name not in contacts:
                raise InputError(
                    f"'{self._spec}' returned no contact '{name}', which the plan uses. Return a "
                    f"dict of contacts by name, or mend the plan. {suggest(name, contacts)}"
                )
        for states in contacts.values():
            if states.shape != (count,) or not _is_boolean(states):
                raise InputError(
                    f"'{self._spec}': step took {count} samples and returned {states.dtype} values "
                    f"of shape {states.shape}. It should return {count} booleans, one for each."
                )
        return {name: states.astype(bool) for name, states in contacts.items()}


def _is_boolean(states: np.ndarray) -> bool:
    kind = states.dtype.kind
    return kind == "b" or (kind in "iuf" and bool(np.isin(states, (0, 1)).all()))
