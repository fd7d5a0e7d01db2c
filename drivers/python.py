"""The `python` drivers: a user's own source and acquirer, held to their interface."""

import inspect
import json
import math
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Generic, Literal, NoReturn, TypeVar

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt, ValidationError

from drivers.errors import BenchError, InputError
from drivers.factories import blame, load_factory
from drivers.interfaces import Accepted, Block, Device, Floats, Purity, SourceDevice, Waveform
from drivers.settings import AcquirerSettings, DriverSettings, Needs, Settings, SourceSettings

_USABLE_BAND = 0.45  # of the sample rate
_MOST_VALUES = 100_000_000  # in one waveform, which is held in memory whole: 800 MB
_RENDERED_AT_A_TIME = 1 << 18
_BLOCK_S = 0.05
_PATIENCE_S = 5.0  # with no sample at all
_PROMPT_READS = 100  # that may bring nothing, before the next ones are spaced out


class _Facts(Settings):
    name: str
    simulated: bool
    sample_rate_hz: Annotated[float, Field(ge=700)]
    full_scale_v: PositiveFloat
    clock_tolerance_ppm: NonNegativeFloat


class _SourceFacts(_Facts):
    outputs: PositiveInt
    level_tolerance_percent: NonNegativeFloat
    noise_rms_v: NonNegativeFloat | None = None
    thd_db: Annotated[float, Field(lt=0, allow_inf_nan=True)] | None = None


class _AcquirerFacts(_Facts):
    inputs: PositiveInt


Facts = TypeVar("Facts", bound=_Facts)


class _PythonSettings(DriverSettings):
    driver: Literal["python"]
    factory: str
    options: dict[str, Any] = Field(default_factory=dict)  # passed as keywords

    address_key = "factory"
    hints = ('options = { serial = "A123" }  # passed to the factory as keywords',)


class PythonSourceSettings(_PythonSettings, SourceSettings):
    def open_source(self, needs: Needs) -> "PythonSource":
        return PythonSource(_UsersDevice(self, needs.folder, _SourceFacts, ("play", "off")))

    def lock_names(self, folder: Path) -> tuple[str, ...]:
        module = folder.resolve() / (self.factory.rpartition(":")[0].removesuffix(".py") + ".py")
        options = f" with {json.dumps(self.options, sort_keys=True)}" * bool(self.options)
        return (f"'{self.factory}'{options}" + f" in {module.parent}" * module.is_file(),)


class PythonAcquirerSettings(_PythonSettings, AcquirerSettings):
    def open_acquirer(self, needs: Needs) -> "PythonAcquirer":
        device = _UsersDevice(self, needs.folder, _AcquirerFacts, ("start", "read", "stop"))
        if needs.digital:
            device.refuse("has no digital inputs. Sense the contact as a level on an input.")
        if needs.inputs > device.facts.inputs:
            device.refuse(
                f"has {device.facts.inputs} inputs, and the bench uses number {needs.inputs}. "
                "Mend the bench file's wiring."
            )
        return PythonAcquirer(device)


class _UsersDevice(Generic[Facts]):
    """What a factory made. Whatever it raises is a bench error that names the file and line."""

    def __init__(
        self, settings: _PythonSettings, folder: Path, facts: type[Facts], methods: tuple[str, ...]
    ) -> None:
        self.spec = settings.factory
        make = load_factory(self.spec, folder, BenchError)
        self._check_options(make, settings.options)
        with blame(self.spec, BenchError):
            self._made = make(**settings.options)
            stated = {
                n: getattr(self._made, n) for n in facts.model_fields if hasattr(self._made, n)
            }
            missing = [
                n for n, f in facts.model_fields.items() if f.is_required() and n not in stated
            ]
            missing += [f"{n}()" for n in methods if not callable(getattr(self._made, n, None))]
        if missing:
            self.refuse(
                f"made a {type(self._made).__name__} that lacks {', '.join(missing)}. Add that."
            )
        try:
            self.facts: Facts = facts(
                **{k: v.item() if isinstance(v, np.generic) else v for k, v in stated.items()}
            )
        except ValidationError as error:
            problem = error.errors()[0]
            wanted = problem["msg"].replace("Input should", "it should")
            self.refuse(f"has {problem['loc'][0]} = {problem['input']!r}, but {wanted}.")

    def call(self, method: str, *arguments: object) -> Any:
        with blame(self.spec, BenchError):
            return getattr(self._made, method)(*arguments)

    def close(self) -> None:
        if hasattr(self._made, "close"):
            self.call("close")

    def refuse(self, why: str) -> NoReturn:
        with suppress(BenchError):
            self.close()
        raise InputError(f"'{self.spec}' {why}") from None

    def _check_options(self, make: Callable[..., Any], options: dict[str, Any]) -> None:
        try:
            with suppress(ValueError):  # some compiled functions have no signature
                inspect.signature(make).bind(**options)
        except TypeError as error:
            raise InputError(f"'{self.spec}' does not take these 'options': {error}.") from None


class PythonSource:
    live = False

    def __init__(self, users: _UsersDevice[_SourceFacts]) -> None:
        facts, self._users = users.facts, users
        self.outputs, self._sample_rate_hz = facts.outputs, facts.sample_rate_hz
        self.device = SourceDevice(
            facts.name,
            "V",
            facts.full_scale_v,
            simulated=facts.simulated,
            clock_tolerance_ppm=facts.clock_tolerance_ppm,
            ac_coupled=False,
            level_tolerance_percent=facts.level_tolerance_percent,
            needs_scale=True,
        )
        self._purity = Purity(facts.noise_rms_v, facts.thd_db)
        self._volts: Floats = np.zeros((self.outputs, 0))

    def load(self, waveform: Waveform) -> Accepted:
        rate_hz, name = self._sample_rate_hz, self.device.name
        if waveform.bandwidth_hz > _USABLE_BAND * rate_hz:
            raise InputError(
                f"{name} plays up to {_USABLE_BAND * rate_hz:g} Hz, and the waveform reaches "
                f"{waveform.bandwidth_hz:g} Hz. Lower that, or raise its sample_rate_hz."
            )
        if waveform.duration_s > (longest_s := _MOST_VALUES / rate_hz / self.outputs):
            raise InputError(
                f"{name} is handed each waveform whole, and at its rate that can last "
                f"{longest_s:.0f} s. Shorten it, or lower its sample_rate_hz."
            )
        count = math.ceil(waveform.duration_s * rate_hz)
        self._volts = np.zeros((self.outputs, count))
        for first in range(0, count, _RENDERED_AT_A_TIME):
            part = waveform.render(
                np.arange(first, min(first + _RENDERED_AT_A_TIME, count)) / rate_hz
            )
            self._volts[: len(part), first : first + part.shape[1]] = part
        return Accepted(gains=(1.0,) * len(waveform.peaks), purity=self._purity)

    def start(self) -> None:
        self._users.call("play", self._volts)

    def check(self) -> None:
        """It has no way to report a fault. What comes back shows whether it still plays."""

    def off(self) -> None:
        self._users.call("off")

    def close(self) -> None:
        self._users.close()


class PythonAcquirer:
    """It hands on blocks of one size, however the user's `read` cuts the stream."""

    def __init__(self, users: _UsersDevice[_AcquirerFacts]) -> None:
        facts, self._users = users.facts, users
        self.inputs, self.sample_rate_hz = facts.inputs, facts.sample_rate_hz
        self.clip_level = 0.999 * facts.full_scale_v
        self.device = Device(
            facts.name,
            "V",
            facts.full_scale_v,
            simulated=facts.simulated,
            clock_tolerance_ppm=facts.clock_tolerance_ppm,
            ac_coupled=False,
        )
        self._held: Floats | None = None  # None while it is stopped

    def start(self) -> None:
        self._held = np.zeros((self.inputs, 0))
        self._users.call("start")

    def read(self) -> Block:
        assert self._held is not None
        size, parts, count = (
            round(_BLOCK_S * self.sample_rate_hz),
            [self._held],
            self._held.shape[1],
        )
        while count < size:
            parts.append(self._next_samples())
            count += parts[-1].shape[1]
        samples = np.hstack(parts) if len(parts) > 1 else self._held
        self._held = samples[:, size:]
        return Block(samples[:, :size])

    def stop(self) -> None:
        if self._held is not None:
            self._held = None
            self._users.call("stop")

    def close(self) -> None:
        try:
            self.stop()
        finally:
            self._users.close()

    def _next_samples(self) -> Floats:
        deadline_s, tries = time.monotonic() + _PATIENCE_S, 0
        while not (samples := self._checked(self._users.call("read"))).size:
            if time.monotonic() > deadline_s:
                raise BenchError(
                    f"{self.device.name} ('{self._users.spec}') sent no sample for "
                    f"{_PATIENCE_S:g} s. Check that its start() begins a stream that goes on."
                )
            if (tries := tries + 1) > _PROMPT_READS:
                time.sleep(0.001)
        return samples

    def _checked(self, returned: Any) -> Floats:
        """Return a copy, since the user's code may fill the same buffer again."""
        with blame(self._users.spec, BenchError):
            samples = np.array([] if returned is None else returned, dtype=float)
        if samples.size and (samples.ndim != 2 or len(samples) != self.inputs):
            problem = (
                f"shape {samples.shape}. It should be ({self.inputs}, n): a row for each input"
            )
        elif not np.isfinite(samples).all():
            problem = "a NaN or an infinity. Raise an exception where samples were lost"
        else:
            return samples
        raise BenchError(f"'{self._users.spec}': read() returned {problem}.")
