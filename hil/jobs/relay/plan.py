"""A plan file: a relay's elements, and the sequences and records to play to it."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from drivers.channels import Channel
from drivers.errors import InputError, suggest
from drivers.relay.protection import Seconds
from drivers.settings import Settings
from hil.files import parse, read_table
from hil.jobs.relay.element import Element
from hil.scenarios.model import NominalHz

_BUILT_IN_FOLDER = Path(__file__).with_name("plans")
BUILT_IN = {path.stem: path for path in sorted(_BUILT_IN_FOLDER.glob("*.toml"))}
BUILT_IN["ieee1547"] = _BUILT_IN_FOLDER / "ieee1547-iii.toml"

_LARGEST_PU = 200
_FREQUENCY_RANGE_PU = (0.5, 1.5)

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
    current_a: NonNegativeFloat = 0.0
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


class Plan(Settings):
    name: str = "plan"
    nominal_hz: NominalHz
    nominal_voltage_v: Annotated[float, Field(ge=0.01, le=1e6)] = 63.5  # phase to neutral
    nominal_current_a: Annotated[float, Field(ge=0.01, le=1e6)] = 1.0
    prefault_s: Annotated[float, Field(ge=0.3, le=600)] = 1.0
    reset_timeout_s: Annotated[float, Field(ge=1, le=3600)] = 60.0
    element: tuple[Element, ...] = ()
    stability: Stability = Stability()
    sequence: tuple[Sequence, ...] = ()
    replay: tuple[Replay, ...] = ()

    def base(self, channel: str) -> float:
        """Return the secondary volts or amperes of 1 pu on a channel."""
        return self.nominal_voltage_v if channel.startswith("V") else self.nominal_current_a

    def having(self, *functions: str) -> list[Element]:
        return [element for element in self.element if element.function in functions]

    @model_validator(mode="after")
    def _check(self) -> Self:
        for number, element in enumerate(self.element, 1):
            if problem := self._out_of_range(element):
                raise ValueError(f"'element[{number}].pickup' is {element.pickup:g}, {problem}")
        for number, sequence in enumerate(self.sequence, 1):
            if problem := self._unplayable(sequence):
                raise ValueError(f"'sequence[{number}]' {problem}")
        return self

    def _out_of_range(self, element: Element) -> str | None:
        unit, sign = element.unit, element.sign
        healthy = {"Hz": self.nominal_hz, "V": self.nominal_voltage_v}.get(unit)
        if healthy and sign * (element.pickup - healthy) <= 1.2 * element.tolerance:
            return (
                f"so {element.function} may trip at the nominal {healthy:g} {unit}. Write it in "
                f"{unit}, {'above' if sign > 0 else 'below'} that by more than its tolerance."
            )
        top = max(element.multiples) if element.curve else 2
        low, high = {
            "Hz": tuple(self.nominal_hz * share for share in _FREQUENCY_RANGE_PU),
            "V": (0.02 * self.nominal_voltage_v, 3 * self.nominal_voltage_v),
            "A": (0, 2 * _LARGEST_PU * self.nominal_current_a / top),
            "Hz/s": (0, 20),
            "deg": (0, 90),
            "ohm": (0, 1e4),
        }[unit]
        if not low <= element.pickup <= high:
            return (
                f"outside {low:g} to {high:g} {unit}. Write it in secondary {unit}, not per unit, "
                "and check the plan's nominal values."
            )
        if (element.test_current_a or 0) > _LARGEST_PU * self.nominal_current_a:
            return f"with a test current over {_LARGEST_PU} times 'nominal_current_a'. Lower it."
        return None

    def _unplayable(self, sequence: Sequence) -> str | None:
        frequency_hz = self.nominal_hz
        for state in sequence.state:
            levels = {"VA": state.voltage_v or 0, "IA": state.current_a}.items()
            phasors = [(name, level) for name, (level, _) in state.phasors.items()]
            for name, level in (*levels, *phasors):
                if level > _LARGEST_PU * self.base(name):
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
