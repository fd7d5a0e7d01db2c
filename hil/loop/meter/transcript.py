"""A meter's readings as rows of numbers, and all else that is needed to judge them."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from drivers.errors import InputError
from drivers.meters.interface import Reading
from drivers.meters.settings import STREAMS, MeterSettings
from hil.checks.accuracy import facts_of
from hil.checks.check import Check
from hil.checks.outcome import Outcome
from hil.loop.conditioning import Uncertainty
from hil.loop.sync.utc import MeterClock
from hil.records import Record

Rows = NDArray[np.void]
AnyCheck = TypeVar("AnyCheck", bound=Check)

CLOCK_FLAGGED, FLAGGED = 1, 2
ABSURD = 1e12  # no reading this large can be summed up or drawn
# VA is also known as VAN, or as VAPM, VALPM, VAYPM or VAZPM.
_USUAL_NAME = re.compile(f"({'|'.join(STREAMS)})(N|[LYZ]?PM)?")
_MOST_NAMES = 1000


def row_type(streams: int) -> np.dtype[Any]:
    """`heard_s` is the stimulus's time, at the least, when the reading arrived."""
    names = ("stamp_s", "arrived_s", "unseen_s", "heard_s", "frequency_hz", "rocof_hz_per_s")
    return np.dtype([*((n, "<f8") for n in names), ("flag", "u1"), ("phasor", "<c16", (streams,))])


class Transcript(Record):
    """What one play showed of a meter, apart from its rows."""

    name: str
    streams: tuple[str, ...]  # the columns of the rows' phasors
    reported: dict[str, str] = Field(default_factory=dict)  # of those, with the device's names
    has_other_phasors: bool = False  # that match no channel, or one with no scale
    has_stamps: bool = False
    has_rocof: bool = False
    has_angles: bool = False
    clock: MeterClock | None = None  # None if its stamps cannot be tied to the stimulus
    host_keeps_utc: bool = False  # by the bench file
    arrival_window_s: float = 0.0  # how much later than `heard_s` a reading may have arrived
    played_until_s: float = 0.0
    heard_until_s: float = 0.0
    report_rate_hz: float | None = None  # as the device or the bench file states it
    stamp_step_s: float = 0.0
    frequency_step_hz: float = 0.0
    start_up_s: float | None = None  # these three as the bench file states them
    settling_s: float | None = None
    max_latency_s: float | None = None
    damaged: int = 0
    flag: str = ""  # the last reason that the device gave for a flag
    uncertainty: Uncertainty = Uncertainty(tve_percent=0, fe_hz=0, rfe_hz_per_s=0)
    level_uncertainty_percent: float = 0.0  # the part of that of TVE which is not timing
    angle_uncertainty_deg: float = 0.0  # between phases
    warnings: tuple[str, ...] = ()
    not_tested: tuple[str, ...] = ()

    @property
    def has_tve(self) -> bool:
        return bool(self.clock and self.reported and self.has_angles)

    def unjudged_kinds(self, played: Sequence[str]) -> list[str]:
        """Return which of voltage and current is played, and has no phasor that can be judged."""
        kinds = {facts_of(name).kind for name in played}
        return sorted(kinds - {facts_of(name).kind for name in self.reported})

    @property
    def wrong_seconds(self) -> int:
        return (self.clock.wrong_seconds or 0) if self.clock else 0

    @property
    def verdict_on_seconds(self) -> tuple[Outcome, str]:
        note = f"Its stamps are {self.wrong_seconds:+d} s from this computer's clock."
        if self.host_keeps_utc:
            return Outcome.FAIL, note
        hint = "If this computer keeps UTC, state host_clock_tolerance_s in [meter]."
        return Outcome.INCONCLUSIVE, f"{note} {hint}"

    def settled(self, check: AnyCheck, magnitude_error_percent: float) -> AnyCheck:
        """Settle an inconclusive check of a phasor by its magnitude alone, or say what would."""
        level_percent = self.level_uncertainty_percent
        if check.outcome is not Outcome.INCONCLUSIVE or check.high is None:
            return check
        if magnitude_error_percent - level_percent > check.high:
            note = "Its magnitude alone is beyond the limit."
            return check.model_copy(update={"outcome": Outcome.FAIL, "note": note})
        note = "The time is uncertain: sample the pulse faster, and check the source's coupling."
        if level_percent >= self.uncertainty.tve_percent / 2:
            note = (
                f"The source's level is known only to ±{level_percent:.2g} %. Read a meter for "
                "`hil calibrate --meter`, or state scale_tolerance_percent."
            )
        return check.model_copy(update={"note": note})

    @property
    def facts(self) -> dict[str, str]:
        """The meter in words, for a result's `bench`."""
        names = [s if s == own else f"{own} as {s}" for s, own in self.reported.items()]
        facts = {"Meter": self.name, "Meter's channels": ", ".join(names) or "frequency alone"}
        if self.clock and self.clock.uncertainty_s:
            facts["Frequency reference"] = "the meter's pulse each second"
        return facts


class Tabulator:
    """Matches a device's phasors to the bench's channels, and turns readings into rows."""

    def __init__(self, settings: MeterSettings, bases: Mapping[str, float | None]) -> None:
        """`bases` are each stream's secondary volts or amperes at 1 pu, where they are known."""
        self.streams = tuple(name for name, base in bases.items() if base)
        self.reported: dict[str, str] = {}
        self.unmatched: list[str] = []  # the device's names
        self.unscaled: list[str] = []
        self.has_stamps = self.has_rocof = self.has_angles = False
        self.flag = ""
        self._chosen, self._bases = settings.channels, bases
        self._ratios = {"voltage": settings.vt_ratio, "current": settings.ct_ratio}
        self._columns: dict[str, list[tuple[int, float]]] = {}

    def rows(self, readings: Sequence[Reading], zero_s: float) -> Rows:
        """`zero_s` is the stimulus's time 0, by the clock that timed their arrival."""
        table = []
        for each in readings:
            phasors = [complex(math.nan)] * len(self.streams)
            for name, value in each.phasors.items():
                for column, per_unit in self._columns_of(name):
                    phasors[column] = value / per_unit
            self.has_stamps |= each.time_s is not None
            self.has_rocof |= each.rocof_hz_per_s is not None
            self.has_angles |= each.has_angles and bool(each.phasors)
            self.flag = each.flag or each.clock_flag or self.flag
            table.append(
                (
                    math.nan if each.time_s is None else each.time_s,
                    each.arrived_s,
                    each.unseen_s,
                    each.arrived_s - zero_s,
                    each.frequency_hz,
                    math.nan if each.rocof_hz_per_s is None else each.rocof_hz_per_s,
                    FLAGGED if each.flag else CLOCK_FLAGGED * bool(each.clock_flag),
                    phasors,
                )
            )
        return np.array(table, dtype=row_type(len(self.streams)))

    def _columns_of(self, name: str) -> list[tuple[int, float]]:
        if name not in self._columns and len(self._columns) < _MOST_NAMES:
            self._columns[name] = [
                (self.streams.index(each), base * self._ratios[facts_of(each).kind])
                for each in self._match(name)
                if (base := self._bases[each])
            ]
        return self._columns.get(name, [])

    def _match(self, name: str) -> list[str]:
        streams = [stream for stream, own in self._chosen.items() if own == name]
        usual = _USUAL_NAME.fullmatch(name.upper())
        if not streams and usual and usual[1] not in self._chosen:
            streams = [usual[1]]
        if not streams:
            self.unmatched.append(name)
        streams = [stream for stream in streams if stream in self._bases]
        for stream in streams:
            if stream in self.reported:
                raise InputError(
                    f"Both '{self.reported[stream]}' and '{name}' could be the meter's {stream}. "
                    f'Choose one under [meter.channels], as in {stream} = "{name}".'
                )
            if self._bases[stream]:
                self.reported[stream] = name
            else:
                self.unscaled.append(stream)
        return streams
