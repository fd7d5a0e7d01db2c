"""From a bench file's tables to open drivers."""

from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np

from drivers.adc.settings import DataqSettings, SerialTextSettings
from drivers.audio.card import open_audio_acquirer, open_audio_pair, open_audio_source
from drivers.audio.settings import AudioSettings
from drivers.errors import InputError
from drivers.interfaces import Acquirer, Floats, Source
from drivers.sim.acquirer import SimAcquirer
from drivers.sim.settings import SimAcquirerSettings, SimSourceSettings
from drivers.sim.source import SimSource
from drivers.trace import Trace
from drivers.visa.settings import VisaSettings
from hil.bench.file import Bench


@dataclass(frozen=True)
class Needs:
    """What a command wants of the drivers."""

    outputs: int
    inputs: int
    sample_rate_hz: float
    digital: bool = False
    real_time: bool = False  # simulated drivers otherwise run at full speed
    trace: Trace | None = None


def connect(bench: Bench, needs: Needs, stack: ExitStack) -> tuple[Source, Acquirer, bool]:
    """Open both ends, to be closed by `stack`, and say whether they share one clock."""
    source: Source
    acquirer: Acquirer
    if bench.all_simulated:
        source, acquirer, one_clock = _simulated_pair(bench, needs)
    elif isinstance(bench.source, AudioSettings) and isinstance(bench.acquirer, AudioSettings):
        source, acquirer, one_clock = open_audio_pair(
            bench.source, needs.outputs, bench.acquirer, needs.inputs
        )
        stack.callback(source.close)
    else:
        source, one_clock = open_source(bench, needs.outputs, needs.trace), False
        stack.callback(source.close)
        acquirer = open_acquirer(bench, needs)
    stack.callback(acquirer.close)
    return source, acquirer, one_clock and not bench.separate_clocks


def open_source(bench: Bench, outputs: int, trace: Trace | None) -> Source:
    match bench.source:
        case AudioSettings():
            return open_audio_source(bench.source, outputs)
        case VisaSettings():
            from drivers.visa.source import open_visa

            return open_visa(bench.source, trace)
    if not bench.all_simulated:
        raise InputError(f"{bench.name} has no [source]. Add one, or watch with: hil monitor")
    return SimSource(bench.source or SimSourceSettings())


def open_acquirer(bench: Bench, needs: Needs) -> Acquirer:
    """Open a real acquirer."""
    match bench.acquirer:
        case DataqSettings():
            from drivers.adc.dataq import open_dataq

            return open_dataq(
                bench.acquirer,
                inputs=needs.inputs,
                sample_rate_hz=needs.sample_rate_hz,
                digital=needs.digital,
                trace=needs.trace,
            )
        case SerialTextSettings():
            from drivers.adc.serial_text import open_serial_text

            return open_serial_text(
                bench.acquirer,
                inputs=needs.inputs,
                sample_rate_hz=needs.sample_rate_hz,
                digital=needs.digital,
                trace=needs.trace,
            )
    assert isinstance(bench.acquirer, AudioSettings)
    return open_audio_acquirer(bench.acquirer, needs.inputs)


def _simulated_pair(bench: Bench, needs: Needs) -> tuple[SimSource, SimAcquirer, bool]:
    source_settings = bench.source or SimSourceSettings()
    acquirer_settings = bench.acquirer or SimAcquirerSettings()
    assert isinstance(source_settings, SimSourceSettings)
    assert isinstance(acquirer_settings, SimAcquirerSettings)
    source = SimSource(source_settings)
    cables = np.zeros((needs.inputs, source.outputs))
    for name, row in bench.inputs.items():
        if bench.outputs[name] < source.outputs:
            cables[row, bench.outputs[name]] = bench.wiring[name].input_gain

    def at_inputs(true_s: Floats) -> Floats:
        return cables @ source.terminals(true_s)

    acquirer = SimAcquirer(
        at_inputs,
        acquirer_settings,
        inputs=needs.inputs,
        sample_rate_hz=needs.sample_rate_hz,
        seed=bench.seed,
        real_time=needs.real_time,
    )
    return source, acquirer, source_settings.clock == acquirer_settings.clock
