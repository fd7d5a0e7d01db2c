"""What the loop asks of a device that reports its own readings."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from drivers.trace import Trace


@dataclass(frozen=True)
class Reading:
    """One report of one station. None is a quantity that the device does not report."""

    frequency_hz: float
    rocof_hz_per_s: float | None = None
    phasors: Mapping[str, complex] = field(default_factory=dict)  # RMS, by the device's names
    has_angles: bool = True  # false if the phasors are magnitudes alone
    time_s: float | None = None  # its own stamp
    station: str = ""
    flag: str = ""  # why the device itself says not to trust it
    clock_flag: str = ""  # likewise, for its time alone
    arrived_s: float = 0.0  # by this computer's clock, or for a model by its own samples
    unseen_s: float = 0.0  # how much sooner it may have arrived, while nobody was looking


@dataclass(frozen=True)
class MeterDevice:
    """What a meter says of itself. None is a fact that only its readings can show."""

    name: str
    simulated: bool
    nominal_hz: float | None
    report_rate_hz: float | None
    stamp_step_s: float  # the resolution of its stamps; 0 if they are floating point
    frequency_step_hz: float  # likewise
    stations: Mapping[str, Mapping[str, str]] | None  # each one's phasors, with their units


@dataclass(frozen=True)
class MeterNeeds:
    """What a command tells a meter's driver."""

    channels: tuple[str, ...]  # that the bench wires
    nominal_hz: float
    sample_rate_hz: float
    folder: Path  # where the files that a table names are looked up
    make_estimator: Callable[..., Any]  # handed in, since drivers know no estimator
    trace: Trace | None = None
