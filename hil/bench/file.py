"""The bench file, which says what is wired."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, PrivateAttr, model_validator

from drivers.channels import CHANNELS, Channel
from drivers.errors import InputError
from drivers.registry import AnyAcquirer, AnyMeter, AnySource
from drivers.relay.settings import RelaySettings
from drivers.settings import AcquirerSettings, Cable, Needs, Settings, SourceSettings
from drivers.sim.settings import SimAcquirerSettings, SimSourceSettings
from hil.files import read_toml
from hil.scenarios.model import NominalHz

DEFAULT_FILE = Path("bench.toml")
LOWEST_RATE_HZ, HIGHEST_RATE_HZ = 720, 6000

_LIMIT_KEYS = {"peak_limit", "continuous_rms", "overload_s", "rest_s"}

Socket = Annotated[int, Field(ge=1, le=64)]


class Wiring(Settings):
    """One `[channels.NAME]` table. Limits are in secondary volts or amperes."""

    output: Socket | None = None  # by default, the table's place in the file
    input: Socket | Literal[False] | None = None  # likewise; false if it is not read back
    reference_input: Socket | None = None  # gets the same output directly, past any front end
    input_gain: PositiveFloat = 1.0  # acquirer units for each source unit, by design
    scale: PositiveFloat | None = None  # secondary volts or amperes for each source unit
    scale_tolerance_percent: NonNegativeFloat | None = None
    rogowski: bool = False  # plays di/dt; `scale` holds at nominal frequency
    amplifier: bool = False
    peak_limit: PositiveFloat | None = None
    continuous_rms: PositiveFloat | None = None
    overload_s: NonNegativeFloat | None = None  # how long it may stay above that
    rest_s: NonNegativeFloat | None = None  # and how long it must then stay below

    @model_validator(mode="after")
    def _check(self) -> Self:
        duty = ("continuous_rms", "overload_s", "rest_s")
        needs = {
            "amplifier": ("scale", "peak_limit", *duty),
            "rogowski": ("scale",),
            "peak_limit": ("scale",),
        } | dict.fromkeys(duty, ("scale", *duty))
        for key, needed in needs.items():
            missing = [name for name in needed if getattr(self, name) is None]
            stated = getattr(self, key)
            if missing and stated is not None and stated is not False:
                raise ValueError(f"a channel with '{key}' must state {', '.join(missing)}.")
        return self


class Bench(Settings):
    """With no tables at all, it is the simulated bench."""

    nominal_hz: NominalHz = 60.0
    sample_rate_hz: Annotated[float, Field(ge=LOWEST_RATE_HZ, le=HIGHEST_RATE_HZ)] | None = None
    seed: Annotated[int, Field(ge=0)] = 0
    level: PositiveFloat | None = None  # the peak on outputs with no scale, in the source's unit
    clock_tolerance_ppm: NonNegativeFloat | None = None  # of the source's clock
    separate_clocks: bool = False  # for one sound device name that stands for two cards
    source: Annotated[AnySource, Field(discriminator="driver")] | None = None
    acquirer: Annotated[AnyAcquirer, Field(discriminator="driver")] | None = None
    channels: dict[Channel, Wiring] = Field(default_factory=dict)
    relay: RelaySettings | None = None
    meter: Annotated[AnyMeter, Field(discriminator="driver")] | None = None

    _path: Path | None = PrivateAttr(default=None)

    @property
    def path(self) -> Path | None:
        return self._path

    @property
    def folder(self) -> Path:
        """Where the files that it names are looked up."""
        return self._path.parent if self._path else Path.cwd()

    @property
    def name(self) -> str:
        if self._path is None:
            return "the simulated bench" if self.all_simulated else "a bench made in Python"
        is_simulated = self.all_simulated and (self.meter is None or self.meter.in_process)
        return f"{self._path}{' (simulated)' if is_simulated else ''}"

    @property
    def all_simulated(self) -> bool:
        return all(end is None or end.in_process for end in (self.source, self.acquirer))

    @property
    def source_driver(self) -> SourceSettings:
        if self.source is None and not self.all_simulated:
            raise InputError(f"{self.name} has no [source]. Add one, or watch with: hil monitor")
        return self.source or SimSourceSettings()

    @property
    def acquirer_driver(self) -> AcquirerSettings:
        if self.is_source_alone:
            raise InputError(
                f"{self.name} has a real [source], which needs an [acquirer] to time it. Add one. "
                "Alone, it can only play for a logger, with: hil run"
            )
        own = self.source.own_acquirer if self.source else None
        return own or self.acquirer or SimAcquirerSettings()

    @property
    def is_source_alone(self) -> bool:
        """Nothing reads its source back."""
        return self.acquirer is None and not (self.all_simulated or self.is_digital)

    @property
    def is_digital(self) -> bool:
        """Its source sends numbers, and stamps and echoes them itself."""
        return self.source is not None and self.source.own_acquirer is not None

    @property
    def under_test(self) -> bool:
        return self.acquirer is not None and self.acquirer.under_test

    @property
    def wiring(self) -> dict[Channel, Wiring]:
        """Every wired channel, with its output and input filled in."""
        if fixed := self.source.fixed_channels if self.source else ():
            return {
                name: self.channels.get(name, Wiring()).model_copy(
                    update={"output": place, "input": place, "scale": 1.0}
                )
                for place, name in enumerate(fixed, 1)
                if name in (self.channels or fixed)
            }
        default = CHANNELS if self.all_simulated else CHANNELS[:1]
        tables = self.channels or dict.fromkeys(default, Wiring())
        return {
            name: wiring.model_copy(
                update={
                    "output": wiring.output or place,
                    "input": place if wiring.input is None else wiring.input,
                }
            )
            for place, (name, wiring) in enumerate(tables.items(), 1)
        }

    @property
    def outputs(self) -> dict[Channel, int]:
        """Each channel's output, counted from 0 as drivers count."""
        return {name: each.output - 1 for name, each in self.wiring.items() if each.output}

    @property
    def inputs(self) -> dict[Channel, int]:
        """Likewise the input of each channel that comes back as it was played."""
        return {
            name: each.input - 1
            for name, each in self.wiring.items()
            if each.input and not each.rogowski
        }

    @property
    def references(self) -> dict[Channel, int]:
        """Likewise each reference input. Only an acquirer under test is held against one."""
        return {
            name: each.reference_input - 1
            for name, each in self.wiring.items()
            if each.reference_input and name in self.inputs and self.under_test
        }

    @property
    def amplified(self) -> list[Channel]:
        return [name for name, wiring in self.channels.items() if wiring.amplifier]

    @property
    def hazard(self) -> str | None:
        """Why it may play only once armed, if that is so."""
        if self.source and self.source.hazard:
            return self.source.hazard
        return f"{', '.join(self.amplified)} would drive an amplifier." if self.amplified else None

    def needs(self, *, outputs: int = 0, inputs: int = 0) -> Needs:
        """Return what it asks of its drivers, with at least so many outputs and inputs."""
        cables = [
            Cable(self.outputs[name], row, self.wiring[name].input_gain)
            for name, row in self.inputs.items()
        ]
        cables += [Cable(self.outputs[n], row, 1.0, True) for n, row in self.references.items()]
        return Needs(
            outputs=max(outputs, *(row + 1 for row in self.outputs.values())),
            inputs=max([inputs, *(cable.input + 1 for cable in cables)]),
            sample_rate_hz=self.sample_rate_hz or HIGHEST_RATE_HZ,
            folder=self.folder,
            cables=tuple(cables),
            seed=self.seed,
            nominal_hz=self.nominal_hz,
            separate_clocks=self.separate_clocks,
        )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.is_digital:
            self._check_digital()
        if self.source and self.acquirer and self.source.in_process != self.acquirer.in_process:
            raise ValueError(
                "no wire joins a simulated driver to a real one. Make both real or both "
                '"sim", or stand in for hardware with: hil emulate'
            )
        for kind, sockets in (("output", self.outputs), ("input", self.inputs)):
            for name, socket in sockets.items():
                if twins := [other for other in sockets if sockets[other] == socket][1:]:
                    raise ValueError(
                        f"channels {name} and {twins[0]} share {kind} {socket + 1}. "
                        "Give each its own."
                    )
        taken = [row + 1 for row in self.inputs.values()]
        for name, wiring in self.channels.items():
            if wiring.reference_input in taken:
                raise ValueError(
                    f"the reference_input of {name}, {wiring.reference_input}, is already in use. "
                    "Give it a spare input."
                )
            taken += [wiring.reference_input] if wiring.reference_input else []
        for number in set(self.meter.spare_inputs if self.meter else ()) & set(taken):
            if not self.all_simulated:
                raise ValueError(
                    f"the meter's pps_input, {number}, is in use. Give it a spare one."
                )
        return self

    def _check_digital(self) -> None:
        if self.acquirer is not None:
            raise ValueError("this [source] times its own samples. Remove the [acquirer].")
        fixed = self.source_driver.fixed_channels
        for name, wiring in self.channels.items():
            if name not in fixed:
                raise ValueError(f"this [source] plays only {', '.join(fixed)}. Remove {name}.")
            stated = wiring.model_dump(exclude_defaults=True, exclude=_LIMIT_KEYS)
            if keys := [key for key, value in stated.items() if (key, value) != ("scale", 1)]:
                raise ValueError(
                    f"this [source] sends {name} as it is, in a place of its own. Remove "
                    f"'{keys[0]}' from [channels.{name}]."
                )


BenchLike = Bench | Path | str | None


def load_bench(bench: BenchLike = None) -> Bench:
    """Read a bench file: the one named, else bench.toml here, else the simulated bench."""
    if isinstance(bench, Bench):
        return bench
    if bench is None and not DEFAULT_FILE.exists():
        return Bench()
    path = DEFAULT_FILE if bench is None else Path(bench)
    loaded = read_toml(path, Bench)
    if not loaded.model_fields_set:
        # A file that lost its contents must not turn a test of hardware into a simulated pass.
        raise InputError(f"{path} is empty. Write it with: hil init. To simulate, delete it.")
    loaded._path = path
    return loaded
