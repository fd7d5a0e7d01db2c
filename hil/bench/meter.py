"""Opening a bench's meter, alone or beside the source that plays to it."""

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from pathlib import Path

from drivers.errors import InputError, suggest
from drivers.meters.interface import MeterDevice, MeterNeeds
from drivers.meters.model import ModelMeter
from drivers.meters.settings import MeterSettings, WiredMeterSettings
from drivers.meters.wired import WiredMeter
from drivers.trace import Trace
from hil.bench.calibration.store import UNCALIBRATED
from hil.bench.file import HIGHEST_RATE_HZ, Bench
from hil.bench.rig import Rig, open_rig
from hil.user_code import make_estimator

_LEAD_OUT_S = 1.0  # for the last readings to be made and to arrive
_LEVEL_UNCHECKED = (
    "This bench has no calibration, so the level at the meter's terminals has not been checked. "
    "Read it with a multimeter, and run: hil calibrate --meter"
)


def open_meter(bench: Bench, trace: Trace | None, stack: ExitStack) -> WiredMeter | ModelMeter:
    assert bench.meter is not None
    needs = MeterNeeds(
        channels=tuple(bench.wiring),
        nominal_hz=bench.nominal_hz,
        sample_rate_hz=bench.sample_rate_hz or HIGHEST_RATE_HZ,
        folder=bench.folder,
        make_estimator=make_estimator,
        trace=trace,
    )
    meter: WiredMeter | ModelMeter = bench.meter.open_meter(needs)
    stack.enter_context(closing(meter))
    return meter


@contextmanager
def open_meter_rig(
    bench: Bench,
    *,
    arm: bool,
    trace: Path | str | None,
    real_time: bool = False,
    judges_samples: bool = False,
) -> Iterator[Rig]:
    """Open a bench with its meter, if it has one. Nothing is played until the meter answers."""
    settings = bench.meter
    if settings and settings.in_process != bench.all_simulated:
        raise InputError(
            f"In {bench.name}, no wire joins a simulated driver to a real one. "
            + (
                "A model needs no [source] or [acquirer]: remove them."
                if settings.in_process
                else "To play to this meter, add a real [source] and [acquirer], or stand in for "
                "all three with: hil emulate --meter c37118. To watch it, use: hil monitor"
            )
        )
    inputs = max(settings.spare_inputs, default=0) if settings else 0
    with (
        open_rig(bench, arm=arm, trace=trace, real_time=real_time, inputs=inputs) as rig,
        ExitStack() as stack,
    ):
        if settings is None:
            yield rig
            return
        meter = open_meter(bench, rig.trace, stack)
        _check_declared(meter.device, settings, bench.nominal_hz)
        # A model is handed its warm-up, which a device must be played.
        leads_s = (0.0, 0.0) if settings.in_process else (settings.warm_up_s, _LEAD_OUT_S)
        # The acquirer's gain and phase reach only its own samples, and a model has no terminals.
        warnings = [each for each in rig.warnings if judges_samples or each != UNCALIBRATED]
        if UNCALIBRATED in rig.warnings and not settings.in_process:
            warnings.append(_LEVEL_UNCHECKED)
        yield replace(
            rig, meter=meter, lead_in_s=leads_s[0], lead_out_s=leads_s[1], warnings=tuple(warnings)
        )


def station_of(device: MeterDevice, settings: MeterSettings) -> str:
    """Return the station that is to be judged."""
    if device.stations is None:
        return ""
    chosen = settings.station if isinstance(settings, WiredMeterSettings) else None
    if chosen is None and len(device.stations) > 1:
        raise InputError(
            f"{device.name} sends several stations. Set station in [meter] to one of: "
            f"{', '.join(device.stations)}."
        )
    if chosen is not None and chosen not in device.stations:
        raise InputError(
            f"{device.name} has no station '{chosen}'. {suggest(chosen, device.stations)}"
        )
    return chosen or next(iter(device.stations))


def _check_declared(device: MeterDevice, settings: MeterSettings, nominal_hz: float) -> None:
    station = station_of(device, settings)
    if device.nominal_hz not in (None, nominal_hz):
        raise InputError(
            f"{device.name} is set for {device.nominal_hz:g} Hz, and the bench for "
            f"{nominal_hz:g} Hz. Set nominal_hz = {device.nominal_hz:g} in the bench file."
        )
    rates_hz = (device.report_rate_hz, settings.report_rate_hz)
    if None not in rates_hz and rates_hz[0] != rates_hz[1]:
        raise InputError(
            f"{device.name} is set for {rates_hz[0]:g} reports a second, not {rates_hz[1]:g}. "
            "Change its setting, or leave the rate for it to say."
        )
    for stream, name in settings.channels.items() if device.stations else ():
        if device.stations and name not in (known := device.stations[station]):
            raise InputError(
                f"{device.name} has no phasor '{name}', which [meter.channels] gives for "
                f"{stream}. {suggest(name, known)}"
            )
