"""The simulated relay, which sees nothing but samples."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from drivers.interfaces import Floats
from drivers.relay.elements import SimElement
from drivers.relay.logic import Age, Latch, Recloser
from drivers.relay.measuring import TICKS_PER_CYCLE, Flags, FrontEnd, Measurements
from drivers.relay.settings import START, TRIP, BreakerFailure, Reclosing, SimRelaySettings

SAMPLE_RATE_HZ = 6000.0
_BOUNCES = 2
_SILENT = 1e-3  # volts or amperes


@dataclass(frozen=True)
class Schemes:
    """What a relay does around its elements."""

    reconnect_s: float | None = None
    breaker_failure: BreakerFailure | None = None
    recloser: Reclosing | None = None
    general_start: bool = False  # a contact that closes while any element is picked up


class SimRelay:
    """Its sample rate must be a multiple of `SAMPLE_RATE_HZ`.

    `gains` turn each channel's secondary values into those in which its elements are set.
    """

    def __init__(
        self,
        settings: SimRelaySettings,
        front_end: FrontEnd,
        elements: Sequence[SimElement],
        schemes: Schemes,
        gains: Floats,
        nominal_hz: float,
    ) -> None:
        self._settings, self._front_end, self._elements = settings, front_end, elements
        self._schemes, self._gains = schemes, gains[:, None]
        tick_s = 1 / (TICKS_PER_CYCLE * nominal_hz)
        self._rate_hz = front_end.samples_per_tick / tick_s
        self._tripped_for, self._since_trip = Age(tick_s), Age(tick_s, np.inf)
        self._since_it_began, self._normal_for = Age(tick_s, np.inf), Age(tick_s)
        self._failing_for, self._tick_s = Age(tick_s), tick_s
        self._locked_out, self._disconnected = Latch(), Latch(True)
        reclosing = schemes.recloser
        self._recloser = reclosing and Recloser(tick_s, reclosing.dead_time_s, reclosing.reclaim_s)
        names = [TRIP, *(each.contact for each in elements), *[START] * schemes.general_start]
        names += [each.contact for each in (schemes.breaker_failure, reclosing) if each]
        self._contacts = {name: _Contact(settings, self._rate_hz) for name in names}

    def step(self, block: Floats) -> Flags:
        """Take `(channels, n)` secondary volts and amperes, and return the trip's n states."""
        return self.contacts(block)[TRIP]

    def contacts(self, block: Floats, *, blocked: bool = False) -> dict[str, Flags]:
        """While it is `blocked`, it still measures, but decides nothing."""
        size, pending = self._front_end.samples_per_tick, self._front_end.pending
        measured = self._front_end.process(self._gains * block)
        calls = {name: np.zeros(measured.count, dtype=bool) for name in self._contacts}
        if blocked:
            for element in self._elements:
                element.block()
        elif measured.count:
            self._decide(measured, calls)
        ticks_ended = (pending + 1 + np.arange(block.shape[1])) // size
        states = {
            name: each.follow(calls[name], ticks_ended) for name, each in self._contacts.items()
        }
        if stuck := self._settings.stuck:
            states[TRIP] = np.full(block.shape[1], stuck == "closed")
        return states

    def _decide(self, measured: Measurements, calls: dict[str, Flags]) -> None:
        schemes, started = self._schemes, np.zeros(measured.count, dtype=bool)
        for element in self._elements:
            picked_up, tripped = element.step(measured)
            started |= picked_up
            calls[element.contact] |= tripped
        if schemes.general_start:
            calls[START] |= started
        if failure := schemes.breaker_failure:
            flowing = np.abs(measured.phasors("I")).max(axis=0) > failure.current_a
            calls[failure.contact] |= self._failing_for(calls[TRIP] & flowing) > failure.delay_s
        if schemes.recloser and self._recloser:
            calls[schemes.recloser.contact] |= self._recloser(calls[TRIP])
        calls[TRIP] = self._as_output(calls[TRIP], started, measured)

    def _as_output(self, trip: Flags, started: Flags, measured: Measurements) -> Flags:
        """Shape the trip as its output does: pulsed, held, latched, or slow to reconnect."""
        settings = self._settings
        if settings.pulse_s or settings.hold_s:
            begins = np.isclose(self._tripped_for(trip), self._tick_s)
            age_s = self._since_it_began(~begins)
            trip = (
                age_s < settings.pulse_s if settings.pulse_s else trip | (age_s < settings.hold_s)
            )
        if settings.latch_s:
            trip = self._since_trip(~trip) < settings.latch_s
        if settings.lock_out or self._schemes.reconnect_s:
            silent = (
                np.abs(np.vstack([measured.phasors(each) for each in "VI"])).max(axis=0) < _SILENT
            )
            if settings.lock_out:
                trip = self._locked_out(trip, silent)
            if reconnect_s := self._schemes.reconnect_s:
                trip = self._disconnected(trip, self._normal_for(~started & ~silent) > reconnect_s)
        return trip


class _Contact:
    """It moves late, touches, and springs open again twice before it rests."""

    def __init__(self, settings: SimRelaySettings, sample_rate_hz: float) -> None:
        delay = round(settings.contact_delay_s * sample_rate_hz)
        self._coil: Flags = np.zeros(delay + 1, dtype=bool)  # on its way to the contact
        self._bounce = round(settings.bounce_s * sample_rate_hz)
        self._closed_for = Age(1)

    def follow(self, calls: Flags, ticks_ended: np.ndarray) -> Flags:
        """A tick's decision stands from its last sample until the next tick's."""
        count = len(ticks_ended)
        coil = np.concatenate([self._coil, np.append(self._coil[-1], calls)[ticks_ended]])
        self._coil, closed = coil[count:], coil[1 : count + 1]
        if not (self._bounce and count):
            return closed
        age = self._closed_for(closed) - 1
        early = np.flatnonzero(closed & (age < self._bounce))
        closed = closed.copy()
        closed[early] = age[early] * 2 * _BOUNCES // self._bounce % 2 == 0
        return closed
