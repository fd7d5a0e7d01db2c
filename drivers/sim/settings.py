"""The effects that a bench file can plant. Each is off unless it is set."""

from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat

from drivers.settings import AcquirerSettings, Ends, Needs, Settings, SourceSettings
from drivers.sim.clock import Clock

if TYPE_CHECKING:
    from drivers.sim.acquirer import SimAcquirer
    from drivers.sim.source import SimSource


class ClockErrors(Settings):
    clock_error_ppm: Annotated[float, Field(ge=-10_000, le=10_000)] = 0.0
    clock_drift_ppm_per_min: Annotated[float, Field(ge=-100, le=100)] = 0.0

    @property
    def clock(self) -> Clock:
        return Clock(self.clock_error_ppm, self.clock_drift_ppm_per_min)


class PathEffects(ClockErrors):
    """An analogue input and its converter, in the order in which a signal meets them."""

    delay_s: Annotated[float, Field(ge=0, le=2)] = 0.0
    skew_s: Annotated[float, Field(ge=-0.001, le=0.001)] = 0.0  # from each input to the next
    gain: float | tuple[float, ...] = 1.0  # one for all inputs, or one for each
    crosstalk_db: Annotated[float, Field(lt=0)] | None = None  # between neighbouring inputs
    ac_coupling_hz: Annotated[float, Field(ge=0, le=100)] = 0.0
    anti_alias_hz: Annotated[float, Field(ge=50, le=24_000)] | None = None
    anti_alias_order: Annotated[int, Field(ge=1, le=10)] = 4
    compression: Annotated[float, Field(ge=0, le=0.3)] = 0.0  # cubic; the loss at full scale
    offset_v: float = 0.0
    noise_rms_v: NonNegativeFloat = 0.0
    full_scale_v: PositiveFloat = 10.0  # it clips here
    bits: Annotated[int, Field(ge=8, le=24)] | None = None


class SimSourceSettings(ClockErrors, SourceSettings):
    driver: Literal["sim"] = "sim"
    gain: float = 1.0

    in_process = live = True
    hints = ("clock_error_ppm = 0.0",)

    def open_source(self, needs: Needs) -> "SimSource":
        from drivers.sim.source import SimSource

        return SimSource(self)

    def open_with(self, acquirer: AcquirerSettings, needs: Needs, stack: ExitStack) -> Ends:
        assert isinstance(acquirer, SimAcquirerSettings)
        source, heard_by = self.open_source(needs), acquirer.open_acquirer(needs)
        cables = np.zeros((needs.inputs, source.outputs))
        for cable in needs.cables:
            if cable.output < source.outputs:
                cables[cable.input, cable.output] = cable.gain
        heard_by.references = [cable.input for cable in needs.cables if cable.is_reference]
        heard_by.terminals = lambda true_s: cables @ source.terminals(true_s)
        return Ends(source, stack.enter_context(closing(heard_by)), self.clock == acquirer.clock)

    def lock_names(self, folder: Path) -> tuple[str, ...]:
        return ()


class SimAcquirerSettings(PathEffects, AcquirerSettings):
    driver: Literal["sim"] = "sim"
    device_rate_hz: Annotated[float, Field(ge=720, le=192_000)] | None = None
    pps_input: Annotated[int, Field(ge=1, le=8)] | None = None  # gets a pulse each true second
    dropouts_at_s: tuple[NonNegativeFloat, ...] = ()
    dropouts_per_min: NonNegativeFloat = 0.0
    dropout_length_s: Annotated[float, Field(gt=0, le=10)] = 0.01

    in_process = True
    incidental_keys = frozenset(
        {"pps_input", "dropouts_at_s", "dropouts_per_min", "dropout_length_s"}
    )
    hints = ("gain = 1.0", "noise_rms_v = 0.0", "ac_coupling_hz = 0.0")

    def open_acquirer(self, needs: Needs) -> "SimAcquirer":
        """Nothing is wired to it, until its `terminals` are set."""
        from drivers.sim.acquirer import SimAcquirer

        return SimAcquirer(
            lambda true_s: np.zeros((0, len(true_s))),
            self,
            inputs=needs.inputs,
            sample_rate_hz=needs.sample_rate_hz,
            seed=needs.seed,
            real_time=needs.real_time,
        )
