"""`hil calibrate`."""

from typing import Annotated, Any

import typer

from hil.cli.common import (
    ArmOption,
    BenchOption,
    JsonOption,
    OutOption,
    SampleRateOption,
    TraceOption,
    armed,
    choose_bench,
    finish,
    reporting_interruption,
    say,
)


def _option(panel: str, metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel=panel)


def calibrate(
    bench_file: BenchOption = None,
    sample_rate: SampleRateOption = None,
    out: OutOption = None,
    as_json: JsonOption = False,
    arm: ArmOption = False,
    trace: TraceOption = None,
    tone: Annotated[
        float | None, _option("Meter", "SECONDS", "Only play a tone to read with a meter.")
    ] = None,
    meter: Annotated[
        list[str] | None, _option("Meter", "CHANNEL=RMS", "What the meter read. Repeatable.")
    ] = None,
    meter_tolerance: Annotated[float, _option("Meter", "PERCENT", "The meter's accuracy.")] = 0.5,
    clock: Annotated[
        str | None,
        _option("Clock", "host|INPUT", "Check it against this computer, or 1 PPS on this input."),
    ] = None,
    clock_duration: Annotated[float, _option("Clock", "SECONDS", "How long to check.")] = 60.0,
    host_tolerance: Annotated[
        float, _option("Clock", "PPM", "This computer's accuracy: 5 under NTP, else about 50.")
    ] = 5.0,
) -> None:
    """Measure the bench's delay, clocks, gain, phase and noise, and store them for later runs."""
    from drivers.errors import InputError
    from hil.bench.calibration.store import calibration_path
    from hil.jobs.calibrate.calibrate import calibrate as calibrate_bench
    from hil.jobs.calibrate.calibrate import play_reference_tone

    readings = {}
    for given in meter or ():
        name, _, value = given.partition("=")
        try:
            readings[name.strip().upper()] = float(value)
        except ValueError:
            raise InputError(f"--meter {given} should read like --meter VA=0.707") from None
    bench = choose_bench(bench_file)
    arm = armed(bench, arm=arm, as_json=as_json)
    reference: Any = int(clock) if clock and clock.isdecimal() else clock
    with reporting_interruption(as_json=as_json):
        if tone is not None:
            play_reference_tone(bench, duration_s=tone, arm=arm, trace=trace, announce=say)
            say("Now give the reading: hil calibrate --meter CHANNEL=RMS")
            return
        result = calibrate_bench(
            bench,
            sample_rate_hz=sample_rate,
            meter=readings,
            meter_tolerance_percent=meter_tolerance,
            clock=reference,
            clock_duration_s=clock_duration,
            host_tolerance_ppm=host_tolerance,
            arm=arm,
            trace=trace,
            progress=say,
        )
    path = calibration_path(bench)
    say(f"Stored as {path}" if path else "Not stored, since there is no bench file.")
    finish(result, as_json=as_json, out=out)
