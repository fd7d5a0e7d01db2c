"""Calibrating a bench, and tying it to a meter and to an outside clock."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np

from drivers.channels import FACTS, Channel
from drivers.errors import InputError, suggest
from hil.bench.calibration.response import Response
from hil.bench.calibration.result import Calibration, ClockCheck, MeterReading
from hil.bench.calibration.store import calibration_path, fingerprint
from hil.bench.file import Bench, BenchLike, load_bench
from hil.bench.limits import default_level, output_levels
from hil.bench.rig import Rig, open_rig, with_overrides
from hil.checks.outcome import Outcome
from hil.files import write_whole
from hil.jobs.calibrate.clock import error_against_host, error_against_pps
from hil.jobs.calibrate.inputs import measure_inputs
from hil.jobs.calibrate.path import measure_path
from hil.jobs.calibrate.tones import Step, Tones
from hil.loop.playback import play

_LARGEST_CORRECTION = 1.25
_SHORTEST_CLOCK_CHECK_S, _LONGEST_CLOCK_CHECK_S = 5, 1800
_CLOCK_WANDER_PPM = 2.0  # allowed for a crystal's change with room temperature after the check


def calibrate(
    bench: BenchLike = None,
    *,
    sample_rate_hz: float | None = None,
    meter: Mapping[str, float] | None = None,
    meter_tolerance_percent: float = 0.5,
    clock: Literal["host"] | int | None = None,
    clock_duration_s: float = 60.0,
    host_tolerance_ppm: float = 5.0,
    arm: bool = False,
    trace: Path | str | None = None,
    progress: Callable[[str], None] = lambda _: None,
) -> Calibration:
    """Measure a bench, and store the result beside its file, where runs find it.

    `meter` holds RMS readings of `play_reference_tone`, by channel. `clock` is "host", or the
    number of the input that carries 1 PPS. Earlier readings and clock checks of the same devices
    are kept unless they are made again.
    """
    bench = with_overrides(load_bench(bench), sample_rate_hz=sample_rate_hz)
    if bench.is_digital:
        raise InputError(f"{bench.name} sends numbers, so it has nothing to calibrate.")
    readings = _checked_readings(bench, meter or {})
    _check_clock_request(bench, clock, clock_duration_s)
    pps_input = clock if isinstance(clock, int) else 0
    with open_rig(bench, arm=arm, trace=trace, inputs=pps_input, real_time=clock == "host") as rig:
        earlier, rig = rig.calibration, _uncalibrated(rig)
        progress("Measuring gain and phase over frequency")
        measured = measure_path(rig)
        ratio_ppm = measured.clock_ratio_ppm
        progress("Measuring noise, distortion and crosstalk")
        inputs, leaks = measure_inputs(rig, measured)
        responses = {
            name: response.less_crosstalk(leaks[row])
            for row, (name, response) in enumerate(measured.responses.items())
        }
        check = earlier.clock_check if earlier else None
        if clock is not None:
            progress(f"Checking the clock for {clock_duration_s:g} s")
            check = _check_clock(rig, pps_input, clock_duration_s, host_tolerance_ppm, ratio_ppm)
        metered = dict(earlier.meter) if earlier else {}
        for name, reading in readings.items():
            metered[name] = _tie(rig, name, reading, responses[name], meter_tolerance_percent)
        calibration = Calibration(
            outcome=Outcome.DONE,
            simulated=rig.simulated,
            warnings=measured.warnings,
            not_tested=(*measured.not_tested, *_not_tested(rig, metered, check)),
            bench={key: rig.facts[key] for key in ("File", "Source", "Acquirer")},
            belongs_to=fingerprint(bench, rig.source.device, rig.acquirer),
            nominal_hz=bench.nominal_hz,
            input_unit=rig.acquirer.device.unit,
            delay_s=measured.delay_s,
            delay_uncertainty_s=measured.delay_uncertainty_s,
            clock_ratio_ppm=ratio_ppm,
            clock_ratio_uncertainty_ppm=measured.clock_ratio_uncertainty_ppm,
            responses=responses,
            inputs=inputs,
            meter=metered,
            clock_check=check,
        )
    if path := calibration_path(bench):
        write_whole(path, calibration.model_dump_json(indent=1))
    return calibration


def play_reference_tone(
    bench: BenchLike = None,
    *,
    duration_s: float = 20.0,
    arm: bool = False,
    trace: Path | str | None = None,
    announce: Callable[[str], None] = print,
) -> None:
    """Play a steady tone at nominal frequency on every channel, to be read with a meter."""
    if not 0 < duration_s <= 3600:
        raise InputError(f"The tone must last over 0 and at most 3600 s, not {duration_s:g}.")
    with open_rig(bench, arm=arm, trace=trace, real_time=True) as rig:
        rig = _uncalibrated(rig)
        tone = Tones(rig.bench, list(rig.bench.inputs), [Step(duration_s, (rig.bench.nominal_hz,))])
        with play(rig, tone, timed=False) as playback:
            for name in rig.bench.inputs:
                _, expected, unit = _reference(rig, name)
                announce(f"{name}: read its RMS now. It is set to {expected:.5g} {unit}.")
            for _ in playback.blocks():
                pass


def _uncalibrated(rig: Rig) -> Rig:
    warnings = (*rig.source.device.warnings, *rig.acquirer.device.warnings)
    return replace(rig, calibration=None, warnings=warnings)


def _reference(rig: Rig, name: Channel) -> tuple[float, float, str]:
    """Return the reference tone's RMS in source units, and as a meter should read it."""
    bench = rig.bench
    tones = Tones(bench, [name], [Step(1.0, (bench.nominal_hz,))])
    level = output_levels(
        bench, tones, default_level(bench, rig.source.device, rig.acquirer.device)
    )
    if bench.wiring[name].scale:
        return level[0], tones.bases[0], FACTS[name].unit
    return level[0], level[0], rig.source.device.unit


def _tie(
    rig: Rig, name: Channel, reading: float, response: Response, tolerance_percent: float
) -> MeterReading:
    level, expected, unit = _reference(rig, name)
    # A sound card's full scale is no voltage until now, so it has nothing to be corrected to.
    correction = 1.0 if unit == "FS" else expected / reading
    if not 1 / _LARGEST_CORRECTION <= correction <= _LARGEST_CORRECTION:
        raise InputError(
            f"The meter read {reading:g} {unit} on {name}, which was set to {expected:.5g}. That "
            "is too far to correct: check the reading, the load, and the channel's 'scale'."
        )
    gain = abs(response.at(np.array([rig.bench.nominal_hz]))[0])
    return MeterReading(
        reading=reading,
        unit="V" if unit == "FS" else unit,
        correction=correction,
        per_output_unit=reading / level,
        per_input_unit=reading / (level * rig.bench.wiring[name].input_gain * gain),
        uncertainty_percent=abs(tolerance_percent),
    )


def _check_clock(
    rig: Rig, pps_input: int, duration_s: float, host_tolerance_ppm: float, ratio_ppm: float
) -> ClockCheck:
    if pps_input:
        error_ppm, uncertainty_ppm = error_against_pps(rig.acquirer, duration_s, pps_input - 1)
    else:
        error_ppm, uncertainty_ppm = error_against_host(rig.acquirer, duration_s)
        uncertainty_ppm += abs(host_tolerance_ppm)
    return ClockCheck(
        reference="1 PPS" if pps_input else "this computer's clock",
        source_error_ppm=((1 + error_ppm * 1e-6) / (1 + ratio_ppm * 1e-6) - 1) * 1e6,
        acquirer_error_ppm=error_ppm,
        uncertainty_ppm=uncertainty_ppm + _CLOCK_WANDER_PPM,
    )


def _checked_readings(bench: Bench, meter: Mapping[str, float]) -> dict[Channel, float]:
    for name, reading in meter.items():
        if name not in bench.inputs:
            raise InputError(f"{bench.name} reads back no '{name}'. {suggest(name, bench.inputs)}")
        if not 0 < reading < math.inf:
            raise InputError(f"The meter's reading for {name} must be above 0, not {reading:g}.")
    return {name: meter[name] for name in bench.inputs if name in meter}


def _check_clock_request(bench: Bench, clock: str | int | None, duration_s: float) -> None:
    if clock not in (None, "host") and not (isinstance(clock, int) and 1 <= clock <= 64):
        raise InputError(f"The clock is 'host' or the number of a 1 PPS input, not '{clock}'.")
    if isinstance(clock, int) and clock - 1 in bench.inputs.values():
        raise InputError(f"Input {clock} reads a channel back. Wire the 1 PPS to a spare input.")
    if not _SHORTEST_CLOCK_CHECK_S <= duration_s <= _LONGEST_CLOCK_CHECK_S:
        raise InputError(
            f"A clock check takes {_SHORTEST_CLOCK_CHECK_S} to {_LONGEST_CLOCK_CHECK_S} s, "
            f"not {duration_s:g}."
        )


def _not_tested(
    rig: Rig, metered: Mapping[Channel, MeterReading], check: ClockCheck | None
) -> tuple[str, ...]:
    parts = []
    if unread := [name for name in rig.bench.outputs if name not in rig.bench.inputs]:
        parts.append(f"{', '.join(unread)}, which does not come back as it is played.")
    if unmetered := [name for name in rig.bench.inputs if name not in metered]:
        parts.append(
            f"The true level of {', '.join(unmetered)}. Read a meter during: hil calibrate --tone "
            f"20, then give it as --meter {unmetered[0]}=READING"
        )
    if check is None:
        parts.append("The clocks' true rate. To check it: hil calibrate --clock host")
    return tuple(parts)
