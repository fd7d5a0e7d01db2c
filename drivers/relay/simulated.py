"""The simulated relay, which sees nothing but samples."""

from collections.abc import Sequence

import numpy as np
from pydantic import ValidationError

from drivers.errors import InputError, suggest
from drivers.interfaces import Floats
from drivers.relay.elements import SimElement
from drivers.relay.measuring import Flags, FrontEnd
from drivers.relay.protection import Protection
from drivers.relay.settings import ElementChange, SimRelaySettings

SAMPLE_RATE_HZ = 6000.0
_BOUNCES = 2


class SimRelay:
    """Its sample rate must be a multiple of `SAMPLE_RATE_HZ`."""

    def __init__(
        self,
        settings: SimRelaySettings,
        planned: Sequence[Protection],
        *,
        sample_rate_hz: float,
        channels: Sequence[str],
        nominal_hz: float,
        nominal_voltage_v: float,
        nominal_current_a: float,
    ) -> None:
        self._front_end = FrontEnd(sample_rate_hz, channels, nominal_hz, nominal_voltage_v)
        has_voltage = any(name.startswith("V") for name in channels)
        self._elements = [
            SimElement(each, nominal_hz, nominal_current_a)
            for each in true_settings(planned, settings.element)
            if has_voltage or each.unit == "A"
        ]
        self._stuck = settings.stuck
        self._delay = round(settings.contact_delay_s * sample_rate_hz)
        self._bounce = round(settings.bounce_s * sample_rate_hz)
        self._coil: Flags = np.zeros(self._delay + 1, dtype=bool)  # on its way to the contact
        self._closed_for = 0  # samples

    def step(self, block: Floats) -> Flags:
        """Take `(channels, n)` secondary volts and amperes, and return the contact's n states."""
        count = block.shape[1]
        if self._stuck or not count:
            return np.full(count, self._stuck == "closed")
        coil = np.concatenate([self._coil, self._decide(block)])
        self._coil = coil[count:]
        return self._bounced(coil[1 : count + 1])

    def _decide(self, block: Floats) -> Flags:
        """A tick's decision stands from its last sample until the next tick's."""
        size, pending = self._front_end.samples_per_tick, self._front_end.pending
        measured = self._front_end.process(block)
        tripped = np.zeros(measured.count, dtype=bool)
        if measured.count:
            for element in self._elements:
                tripped |= element.step(measured)
        ticks_ended = (pending + 1 + np.arange(block.shape[1])) // size
        return np.append(self._coil[-1], tripped)[ticks_ended]

    def _bounced(self, closed: Flags) -> Flags:
        """The contact touches, and springs open again twice before it rests."""
        if not (self._bounce and closed.any()):
            self._closed_for = 0
            return closed
        index = np.arange(len(closed))
        age = index - np.maximum.accumulate(np.where(closed, -1 - self._closed_for, index)) - 1
        self._closed_for = int(age[-1]) + 1
        sprung = (age < self._bounce) & (age * 2 * _BOUNCES // self._bounce % 2 == 1)
        return closed & ~sprung


def true_settings(
    planned: Sequence[Protection], changes: Sequence[ElementChange]
) -> list[Protection]:
    """Apply a bench file's `[[relay.element]]` tables to a plan's settings."""
    tables = [each.model_dump() for each in planned]
    for number, change in enumerate(changes, 1):
        where = f"'relay.element[{number}]'"
        matches = [table for table in tables[: len(planned)] if _is_meant(table, change)]
        if not matches and change.name and not change.function:
            names = [each.name for each in planned if each.name]
            raise InputError(
                f"{where}: the plan has no element '{change.name}'. {suggest(change.name, names)}"
            )
        if not matches and not (change.function and change.pickup):
            raise InputError(
                f"{where} matches no element of the plan. Give the 'name' or 'function' of one, "
                "or a 'function' and a 'pickup' to add an element."
            )
        if not matches:
            tables.append({})
        for table in matches or tables[-1:]:
            if change.pickup and table.get("dropoff"):
                table["dropoff"] *= change.pickup / table["pickup"]
            table.update(change.model_dump(exclude_none=True))
    try:
        return [Protection(**table) for table in tables if table.pop("enabled", True)]
    except ValidationError as error:
        raise InputError(f"'relay.element': {error.errors()[0]['msg']}") from None


def _is_meant(table: dict[str, object], change: ElementChange) -> bool:
    if change.name:
        return table["name"] == change.name
    return table["function"] == change.function
