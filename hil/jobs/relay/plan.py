"""A plan file: a relay's elements, and the sequences and records to play to it."""

import re
from collections.abc import Collection
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, NonNegativeFloat, PositiveFloat, model_validator

from drivers.channels import CHANNELS, FACTS, Channel
from drivers.errors import InputError, suggest
from drivers.relay.settings import TRIP, BreakerFailure, ContactName, Reclosing, Seconds
from drivers.settings import Settings
from hil.files import parse, read_table
from hil.jobs.relay.element import Element
from hil.jobs.relay.functions import AnyElement
from hil.jobs.relay.system import System
from hil.scenarios.model import NominalHz

_BUILT_IN_FOLDER = Path(__file__).with_name("plans")
BUILT_IN = {path.stem: path for path in sorted(_BUILT_IN_FOLDER.glob("*.toml"))}
BUILT_IN["ieee1547"] = _BUILT_IN_FOLDER / "ieee1547-iii.toml"

_LARGEST_PU = 200
_MOST = {"elements": 100, "states": 1000, "records": 500}

Harmonics = dict[Annotated[int, Field(ge=2, le=50)], Annotated[float, Field(ge=0, le=1)]]


class Stability(Settings):
    """Disturbances through which no element may trip."""

    enabled: bool = True
    phase_jump_deg: Annotated[float, Field(ge=0, le=180)] | None = None  # 0 for none
    sag_pu: Annotated[float, Field(ge=0, le=1)] | None = None  # what is left; 1 for no sag
    sag_s: Annotated[float, Field(gt=0, le=60)] = 0.5
    harmonics: Harmonics = Field(default_factory=lambda: {3: 0.03, 5: 0.04, 7: 0.02})


class Expectation(Settings):
    """What the contact must do, timed from the start of a state or from an instant in a record."""

    expect: Literal["trip", "no-trip", "release"] | None = None
    contact: ContactName = TRIP
    min_time_s: Seconds | None = None
    max_time_s: Seconds | None = None

    @model_validator(mode="after")
    def _check_times(self) -> Self:
        timed = self.min_time_s is not None or self.max_time_s is not None
        if timed and self.expect not in ("trip", "release"):
            raise ValueError('a time limit needs expect = "trip" or "release". Add it.')
        if self.max_time_s is not None and self.max_time_s <= (self.min_time_s or 0):
            raise ValueError("'max_time_s' must be above 'min_time_s', and above 0. Raise it.")
        return self


class SequenceState(Expectation):
    """Healthy, but for what it sets. A ramp starts from the frequency that was left."""

    name: str | None = None
    duration_s: Annotated[float, Field(gt=0, le=3600)]  # with `until`, the longest
    until: Literal["trip", "release"] | None = None
    voltage_v: NonNegativeFloat | None = None
    current_a: NonNegativeFloat = 0.0  # if it is left out, the load flows
    current_angle_deg: float = 0.0
    phasors: dict[Channel, tuple[NonNegativeFloat, float]] = Field(default_factory=dict)
    frequency_hz: Annotated[float, Field(ge=10, le=100)] | None = None
    rocof_hz_per_s: float = 0.0
    phase_step_deg: float = 0.0
    on_wave_deg: float | None = None
    dc_time_constant_s: PositiveFloat | None = None
    harmonics: Harmonics = Field(default_factory=dict)


class Sequence(Settings):
    name: str = "sequence"
    state: Annotated[tuple[SequenceState, ...], Field(min_length=1)]


class Replay(Expectation):
    name: str | None = None
    record: str  # beside the plan
    dataset: str | None = None
    sample_rate_hz: PositiveFloat | None = None  # the record's, if it does not say
    expect: Literal["trip", "no-trip"]
    channels: dict[Channel, str] = Field(default_factory=dict)  # ours, to the record's
    scale: PositiveFloat = 1.0
    vt_ratio: PositiveFloat | None = None
    ct_ratio: PositiveFloat | None = None
    start_s: NonNegativeFloat | None = None
    end_s: PositiveFloat | None = None
    fault_at_s: NonNegativeFloat | None = None  # by default, where the first event is found


class Report(Settings):
    """What the first page of the report says. Whatever is left out can be written in by hand."""

    station: str = ""
    bay: str = ""
    relay: str = ""
    serial_number: str = ""
    tester: str = ""


def ratio_of(written: float | str | None) -> float:
    """Return primary over secondary, from a number or from such as "400/5"."""
    if not isinstance(written, str):
        return written or 1.0
    match = re.fullmatch(r"\s*(\d+\.?\d*)\s*(?:[/:]\s*(\d+\.?\d*)\s*)?", written)
    if not match or not float(match[1]) or not float(match[2] or 1):
        raise ValueError(f"'{written}' is no ratio. Write a number, or two such as \"400/5\".")
    return float(match[1]) / float(match[2] or 1)


def _is_a_ratio(written: float | str) -> float | str:
    if not 1e-3 <= ratio_of(written) <= 1e6 or written == 0:
        raise ValueError(f"a ratio of {written} cannot be meant. Write primary over secondary.")
    return written


Ratio = Annotated[float | str, AfterValidator(_is_a_ratio)]


class Plan(Settings):
    name: str = "plan"
    nominal_hz: NominalHz
    nominal_voltage_v: Annotated[float, Field(ge=0.01, le=2e6)] = 63.5
    nominal_current_a: Annotated[float, Field(ge=0.01, le=1e6)] = 1.0
    values: Literal["secondary", "primary"] = "secondary"
    ct_ratio: Ratio | None = None
    vt_ratio: Ratio | None = None
    voltages: Literal["phase-to-neutral", "line-to-line"] = "phase-to-neutral"
    phase_order: Literal["ABC", "ACB"] = "ABC"
    load_current_a: NonNegativeFloat = 0.0
    prefault_s: Annotated[float, Field(ge=0.3, le=600)] = 1.0
    settle_s: Annotated[float, Field(ge=0.3, le=600)] = 12.0
    reset_timeout_s: Annotated[float, Field(ge=1, le=3600)] = 60.0
    reconnect_s: Seconds | None = None
    min_pulse_s: Annotated[float, Field(ge=0.001, le=0.4)] = 0.03
    report: Report = Report()
    element: tuple[AnyElement, ...] = ()
    breaker_failure: BreakerFailure | None = None
    recloser: Reclosing | None = None
    stability: Stability = Stability()
    sequence: tuple[Sequence, ...] = ()
    replay: tuple[Replay, ...] = ()

    def system(self, channels: Collection[Channel] = FACTS) -> System:
        """Return what it describes, on a bench that wires these channels."""
        primary, line_to_line = self.values == "primary", self.voltages == "line-to-line"
        vt_ratio, ct_ratio = (
            ratio_of(each) if primary else 1.0 for each in (self.vt_ratio, self.ct_ratio)
        )
        # A nominal value that is left out is the usual secondary one.
        usual = {
            "nominal_voltage_v": vt_ratio * (110.0 if line_to_line else 63.5),
            "nominal_current_a": ct_ratio,
        }
        nominal = {
            k: getattr(self, k) if k in self.model_fields_set else v for k, v in usual.items()
        }
        return System(
            nominal_hz=self.nominal_hz,
            **nominal,
            line_to_line=line_to_line,
            reversed_order=self.phase_order == "ACB",
            load_a=self.load_current_a,
            vt_ratio=vt_ratio,
            ct_ratio=ct_ratio,
            elements=self.element,
            channels=tuple(name for name in FACTS if name in channels),
        )

    def base(self, channel: str) -> float:
        """Return the secondary volts or amperes of 1 pu on a channel."""
        system = self.system()
        return system.base(channel) / system.ratio(channel)

    def having(self, *functions: str) -> list[Element]:
        return [element for element in self.element if element.function in functions]

    @property
    def channels(self) -> tuple[Channel, ...]:
        """The usual six, and any others that it plays."""
        named = [name for each in self.element for name in each.further_channels]
        named += [name for each in self.sequence for state in each.state for name in state.phasors]
        named += [name for each in self.replay for name in each.channels]
        return tuple(name for name in FACTS if name in (*CHANNELS, *named))

    @property
    def contacts(self) -> tuple[str, ...]:
        """The trip contact, and any others that it watches."""
        states = [state for each in self.sequence for state in each.state]
        watchers: list[Element | Expectation] = [*self.element, *states, *self.replay]
        return tuple(dict.fromkeys([TRIP, *(each.contact for each in watchers)]))

    @model_validator(mode="after")
    def _check(self) -> Self:
        counts = {"elements": len(self.element), "records": len(self.replay)}
        counts["states"] = sum(len(each.state) for each in self.sequence)
        for what, most in _MOST.items():
            if counts[what] > most:
                raise ValueError(
                    f"it has {counts[what]} {what}, over the limit of {most}. Split it."
                )
        if self.values == "primary" and self.ct_ratio is None and self.vt_ratio is None:
            raise ValueError("values = \"primary\" needs 'ct_ratio' or 'vt_ratio'. Add them.")
        system = self.system(self.channels)
        if self.load_current_a > _LARGEST_PU * system.nominal_current_a:
            raise ValueError(f"'load_current_a' is over {_LARGEST_PU} times nominal. Lower it.")
        for number, element in enumerate(self.element, 1):
            key = {"A": "ct_ratio", "V": "vt_ratio"}.get(element.unit)
            if self.values == "primary" and key and getattr(self, key) is None:
                raise ValueError(f"'element[{number}]' is in primary {element.unit}. Add '{key}'.")
            if problem := element.problem(system):
                raise ValueError(f"'element[{number}].pickup' is {element.pickup:g}, {problem}")
        for number, sequence in enumerate(self.sequence, 1):
            if problem := self._unplayable(sequence, system):
                raise ValueError(f"'sequence[{number}]' {problem}")
        return self

    def _unplayable(self, sequence: Sequence, system: System) -> str | None:
        frequency_hz = self.nominal_hz
        for state in sequence.state:
            levels = {"VA": state.voltage_v or 0, "IA": state.current_a}.items()
            phasors = [(name, level) for name, (level, _) in state.phasors.items()]
            for name, level in (*levels, *phasors):
                if level > _LARGEST_PU * system.base(name):
                    return f"sets {name} to over {_LARGEST_PU} times nominal. Lower it."
            start_hz = frequency_hz if state.rocof_hz_per_s else self.nominal_hz
            frequency_hz = state.frequency_hz or start_hz
            frequency_hz += state.rocof_hz_per_s * state.duration_s
            if not 10 <= frequency_hz <= 100:
                return f"ramps to {frequency_hz:g} Hz. Keep it between 10 and 100 Hz."
        return None


def find_plan(name: str | Path) -> Path:
    """Return the path of a plan file, or of the built-in plan of that name."""
    path = Path(name)
    if not path.is_file() and str(name) in BUILT_IN:
        return BUILT_IN[str(name)]
    if not path.exists() and not path.suffix:
        raise InputError(f"There is no plan or file '{name}'. {suggest(str(name), BUILT_IN)}")
    return path


def load_plan(name: str | Path) -> Plan:
    """Read a plan file or a built-in plan. Its records are found from the file's folder."""
    path = find_plan(name)
    plan = parse({"name": path.stem} | read_table(path), Plan, str(path))
    replay = [
        step.model_copy(update={"record": str((path.parent / step.record).resolve())})
        for step in plan.replay
    ]
    return plan.model_copy(update={"replay": tuple(replay)})
