"""A meter inside this process, which is handed its samples and so shares the bench's time."""

import math
import numbers
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from drivers.errors import InputError, suggest
from drivers.factories import blame
from drivers.interfaces import Floats, Signal
from drivers.meters.interface import MeterDevice, Reading
from drivers.meters.wired import arrived

Step = Callable[[Floats], list[Reading]]

_KEYS = ("frequency_hz", "rocof_hz_per_s", "phasors", "time_s", "valid")
_FINE_BLOCK_S = 0.0005


class ModelMeter:
    """Its time counts its samples. A reading arrives with the block that releases it."""

    damaged = reconfigured = 0

    def __init__(
        self, name: str, step: Step, channels: tuple[str, ...], rate_hz: float, block_s: float
    ) -> None:
        self.device = MeterDevice(
            name=name,
            simulated=True,
            nominal_hz=None,
            report_rate_hz=None,
            stamp_step_s=0.0,
            frequency_step_hz=0.0,
            stations=None,
        )
        self.channels, self.sample_rate_hz = channels, rate_hz
        self._step, self._block_s, self._count = step, block_s, 0

    @property
    def now_s(self) -> float:
        """The instant of the next sample that it will get."""
        return self._count / self.sample_rate_hz

    def feed(self, signal: Signal, until_s: float, *, finely: bool = False) -> list[Reading]:
        """Give it the whole blocks up to an instant: short ones, to time its readings finely."""
        rate_hz, readings = self.sample_rate_hz, []
        size = max(1, round((_FINE_BLOCK_S if finely else self._block_s) * rate_hz))
        while blocks := min(int((until_s * rate_hz - self._count) / size), int(rate_hz / size)):
            if blocks < 0:
                break
            samples = signal((self._count + np.arange(blocks * size)) / rate_hz)
            for first in range(0, blocks * size, size):
                began_s = self.now_s
                self._count += size
                if new := self._step(samples[:, first : first + size].copy()):
                    readings += arrived(new, began_s, (self._count - 1) / rate_hz)
        return readings

    def close(self) -> None:
        """It holds nothing."""


def users_step(spec: str, make: Callable[..., Any], rate_hz: float, names: list[str]) -> Step:
    """Make a user's model, and hold it to its interface."""
    with blame(spec):
        # A whole rate goes as an int, so that a model can size a buffer with it.
        theirs = make(int(rate_hz) if rate_hz % 1 == 0 else rate_hz, names)
    if not callable(theirs):
        raise InputError(
            f"'{spec}' returned {type(theirs).__name__}. It should return a function, step(block)."
        )

    def step(block: Floats) -> list[Reading]:
        with blame(spec):
            returned = theirs(block)
        if not isinstance(returned, list | tuple):
            raise InputError(
                f"'{spec}': step returned {type(returned).__name__}. It should return a list of "
                "the new readings, which may be empty."
            )
        return [_reading(spec, each) for each in returned]

    return step


def _reading(spec: str, given: object) -> Reading:
    if not isinstance(given, Mapping):
        raise InputError(
            f"'{spec}': a reading is {type(given).__name__}. It should be a dict, such as "
            "{'frequency_hz': 60.0}."
        )
    for key in given:
        if key not in _KEYS:
            raise InputError(f"'{spec}': a reading has the key '{key}'. {suggest(str(key), _KEYS)}")
    if "frequency_hz" not in given:
        raise InputError(f"'{spec}': a reading has no 'frequency_hz'. Every reading needs one.")
    phasors = {} if given.get("phasors") is None else given["phasors"]
    if not isinstance(phasors, Mapping):
        raise InputError(
            f"'{spec}': 'phasors' is {type(phasors).__name__}. It should be a dict from a "
            "channel's name to its complex RMS value."
        )

    def number(key: object, value: Any, kind: type = numbers.Real) -> Any:
        value = value.item() if isinstance(value, np.ndarray) and value.size == 1 else value
        if value is None:
            return math.nan
        if not isinstance(value, kind) or isinstance(value, bool):
            raise InputError(f"'{spec}': '{key}' is {value!r:.40}. It should be one number.")
        return value

    rocof, time_s = (
        None if given.get(key) is None else float(number(key, given[key]))
        for key in ("rocof_hz_per_s", "time_s")
    )
    values = {str(name): number(name, each, numbers.Complex) for name, each in phasors.items()}
    bare = [value for value in values.values() if isinstance(value, numbers.Real)]
    # A bare 0 or NaN among complex values has no angle to lack.
    lacks_angles = len(bare) == len(values) or any(abs(float(value)) > 0 for value in bare)
    return Reading(
        float(number("frequency_hz", given["frequency_hz"])),
        rocof,
        {name: complex(value) for name, value in values.items()},
        has_angles=not lacks_angles,
        time_s=time_s,
        flag="" if given.get("valid", True) else "not valid",
    )
