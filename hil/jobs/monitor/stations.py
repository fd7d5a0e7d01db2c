"""Each station of a meter's stream: its counts, its running sums and its latest values."""

import math
from collections import Counter

import numpy as np

from drivers.meters.interface import Reading
from drivers.meters.model import ModelMeter
from drivers.meters.wired import WiredMeter
from estimators import Estimates
from hil.jobs.monitor.log import Tally
from hil.jobs.monitor.meter_log import MeterLog
from hil.jobs.monitor.result import ChannelSummary
from hil.loop.meter.continuity import Continuity
from hil.loop.meter.sift import Counts
from hil.loop.meter.transcript import ABSURD
from hil.loop.snapshot import Health, History, Snapshot

_MOST_STATIONS, _MOST_CHANNELS = 256, 64  # that are summed up and shown; the log has them all


class _Station:
    def __init__(self, units: dict[str, str], rate_hz: float | None) -> None:
        self.units, self.flag = units, ""
        self.continuity = Continuity(1 / rate_hz if rate_hz else None)
        self.tally, self.history = Tally(len(units)), History()

    def estimates(self, readings: list[Reading], now_s: float) -> Estimates:
        """Place them by their arrival, since a stamp may be anything."""
        time_s = np.array([each.arrived_s - readings[-1].arrived_s + now_s for each in readings])
        rocofs = [math.nan if r.rocof_hz_per_s is None else r.rocof_hz_per_s for r in readings]
        rates = np.array([[each.frequency_hz for each in readings], rocofs])
        phasor = np.array(
            [[r.phasors.get(n, math.nan) for r in readings] for n in self.units], complex
        )
        with np.errstate(over="ignore"):
            rates, phasor = (np.where(np.abs(x) < ABSURD, x, np.nan) for x in (rates, phasor))
        valid = np.isfinite(rates[0]) & [not each.flag for each in readings]
        frequency_hz, rocof, valid = (np.broadcast_to(x, phasor.shape) for x in (*rates, valid))
        return Estimates(time_s, frequency_hz, rocof, phasor, valid)


class Stations:
    def __init__(
        self, meter: WiredMeter | ModelMeter, rate_hz: float | None, log: MeterLog | None
    ) -> None:
        self.flags: dict[str, None] = {}  # each reason that was given, in order
        self._meter, self._rate_hz, self._log = meter, rate_hz, log
        self._stations: dict[str, _Station] = {}
        self._counts: Counter[str] = Counter()
        self._reconfigured = 0

    @property
    def counts(self) -> Counts:
        return Counts(**self._counts, damaged=self._meter.damaged)

    def take(self, readings: list[Reading], now_s: float, *, is_watched: bool) -> None:
        if self._meter.reconfigured != self._reconfigured:
            self._reconfigured, rate_hz = (
                self._meter.reconfigured,
                self._meter.device.report_rate_hz,
            )
            for each in self._stations.values():
                each.continuity = Continuity(1 / rate_hz if rate_hz else None)
        batches: dict[_Station, list[Reading]] = {}
        for reading in readings:
            events = []
            if station := self._station_of(reading):
                events = self._follow(station, reading)
                batches.setdefault(station, []).append(reading)
            if self._log:
                self._log.add(reading, events)
        if self._log:
            self._log.flush()
        for station, batch in batches.items():
            station.tally.add(estimates := station.estimates(batch, now_s))
            if is_watched:
                station.history.add(estimates)

    def _station_of(self, reading: Reading) -> _Station | None:
        """A station that reports a new channel has its sums started afresh."""
        known, device = self._stations.get(reading.station), self._meter.device
        names = list(reading.phasors)[:_MOST_CHANNELS]
        if (known and all(name in known.units for name in names)) or (
            not known and len(self._stations) >= _MOST_STATIONS
        ):
            return known
        declared = (device.stations or {}).get(reading.station, {})
        units = {n: declared.get(n, "A" if n[:1] in "Ii" else "V") for n in names} or {"–": ""}
        new = _Station(units, device.report_rate_hz or self._rate_hz)
        new.continuity = known.continuity if known else new.continuity
        self._stations[reading.station] = new
        return new

    def _follow(self, station: _Station, reading: Reading) -> list[str]:
        """Count a reading, and return what is to be said about it."""
        order, earliest_s = "in order", reading.arrived_s - reading.unseen_s
        if reading.time_s is None or not math.isfinite(reading.time_s):
            missing = station.continuity.unstamped(earliest_s, reading.arrived_s)
        else:
            order, missing = station.continuity.stamped(reading.time_s, earliest_s)
        flag = reading.flag or reading.clock_flag
        self._counts.update(
            readings=1,
            missing=missing - (order == "out of order" and self._counts["missing"] > 0),
            late=order in ("late", "out of order"),
            repeated=order == "repeated",
            flagged=bool(flag),
            invalid=not (flag or abs(reading.frequency_hz) < ABSURD),
        )
        events = [f"{missing} missing before this"] * bool(missing) + [order] * (
            order != "in order"
        )
        if flag != station.flag:
            station.flag = flag
            events.append(f"flagged from here: {flag}" if flag else "no longer flagged")
        self.flags |= {flag: None} if flag else {}
        return events

    def summaries(self) -> list[ChannelSummary]:
        return [
            summary
            for name, station in self._stations.items()
            for summary in station.tally.summaries(name or "meter", station.units)
        ]

    def snapshot(self, time_s: float, duration_s: float) -> Snapshot:
        """Stations with the same channels as the first are shown side by side."""
        units = next((each.units for each in self._stations.values()), {"–": ""})
        return Snapshot(
            title="monitor",
            simulated=self._meter.device.simulated,
            time_s=min(time_s, duration_s),
            duration_s=duration_s,
            streams=tuple(units),
            units=tuple(units.values()),
            health=Health(level=math.nan, counts=tuple(self.counts)),
            tracks=tuple(
                station.history.track(name or "meter")
                for name, station in self._stations.items()
                if list(station.units) == list(units)
            ),
        )
