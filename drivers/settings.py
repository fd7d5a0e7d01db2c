"""The base of everything that a user writes in a TOML file, and of each driver's table."""

from abc import abstractmethod
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar, Self

from pydantic import BaseModel, ConfigDict

from drivers.channels import Channel
from drivers.interfaces import Acquirer, Source, SourceDevice
from drivers.trace import Trace


class Settings(BaseModel):
    """A frozen table that rejects unknown keys, NaN and infinity."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


@dataclass(frozen=True)
class Cable:
    """From an output to an input, both counted from 0."""

    output: int
    input: int
    gain: float
    is_reference: bool = False  # it goes straight to the converter, past any front end


@dataclass(frozen=True)
class Needs:
    """What a command wants of the drivers."""

    outputs: int
    inputs: int
    sample_rate_hz: float
    folder: Path  # where the files that a table names are looked up
    cables: tuple[Cable, ...]
    seed: int
    nominal_hz: float = 60.0
    separate_clocks: bool = False  # the two ends are two devices, however alike their names
    digital: bool = False
    real_time: bool = False  # simulated drivers otherwise run at full speed
    trace: Trace | None = None


@dataclass(frozen=True)
class Ends:
    source: Source
    acquirer: Acquirer
    one_clock: bool


class DriverSettings(Settings):
    """A driver's table. Its subclass names it with the key `driver`, and knows how it opens."""

    # Its wires exist only in this process, so it joins only drivers of which that is true too.
    in_process: ClassVar[bool] = False
    # Keys that say where a device is or how it is used, and so leave its calibration in force.
    incidental_keys: ClassVar[frozenset[str]] = frozenset()
    # For `hil init`: the key that DRIVER:ADDRESS fills in, and further keys to offer as comments.
    address_key: ClassVar[str | None] = None
    hints: ClassVar[tuple[str, ...]] = ()


class AcquirerSettings(DriverSettings):
    under_test: bool = False

    @abstractmethod
    def open_acquirer(self, needs: Needs) -> Acquirer: ...


class SourceSettings(DriverSettings):
    live: ClassVar[bool] = False  # as its `Source` is, for a dry run, which opens nothing
    # Set by a source that sends numbers, not levels. It stamps its own samples, and `open_with`
    # brings an acquirer that echoes them, so its bench has no [acquirer] and no calibration.
    own_acquirer: ClassVar[AcquirerSettings | None] = None

    @property
    def fixed_channels(self) -> tuple[Channel, ...]:
        """The channel on each output, where the driver decides that. They play secondary values."""
        return ()

    @property
    def hazard(self) -> str | None:
        """Why it may play only once armed, if that holds however it is wired."""
        return None

    def for_plan(self, channels: tuple[Channel, ...], ratios: dict[str, float]) -> Self:
        """Return it as set for a plan's channels, and any `ct_ratio` and `vt_ratio` it states."""
        return self

    @abstractmethod
    def open_source(self, needs: Needs) -> Source: ...

    @abstractmethod
    def lock_names(self, folder: Path) -> tuple[str, ...]:
        """Name each device that only one command may use at a time, whichever file names it."""

    def describe(self, needs: Needs) -> SourceDevice:
        """Return its facts, with nothing played. Override it where they need no hardware."""
        with closing(self.open_source(needs)) as source:
            return source.device

    def open_with(self, acquirer: AcquirerSettings, needs: Needs, stack: ExitStack) -> Ends:
        """Open both ends, for `stack` to close. Override it where the two may be one device."""
        source = stack.enter_context(closing(self.open_source(needs)))
        return Ends(source, stack.enter_context(closing(acquirer.open_acquirer(needs))), False)
