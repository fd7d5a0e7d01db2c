"""`hil run`."""

from contextlib import nullcontext
from pathlib import Path
from typing import Annotated, Any

import typer

from hil.cli.common import (
    ArmOption,
    BenchOption,
    EstimatorsOption,
    JsonOption,
    JunitOption,
    NominalOption,
    OutOption,
    PositiveSequenceOption,
    SampleRateOption,
    TraceOption,
    armed,
    choose_bench,
    finish,
    reporting_interruption,
    say,
    start_junit,
)
from hil.cli.recording_options import (
    CtRatioOption,
    DataFileOption,
    DatasetOption,
    EncodingOption,
    EndOption,
    PrefaultOption,
    RouteOption,
    ScaleOption,
    StartOption,
    VtRatioOption,
)

_BUILT_IN = "Built-in scenarios"


def run(
    scenario: Annotated[
        str,
        typer.Argument(
            metavar="SCENARIO",
            help="tour, steady, frequency-step, ramp, magnitude-step, phase-step, am, pm, "
            "harmonics, interharmonic, unbalance, fault or noise; or a TOML file, a "
            "module:factory, or a recording to replay.",
        ),
    ] = "tour",
    bench_file: BenchOption = None,
    estimators: EstimatorsOption = None,
    sample_rate: SampleRateOption = None,
    nominal: NominalOption = None,
    positive_sequence: PositiveSequenceOption = False,
    out: OutOption = None,
    as_json: JsonOption = False,
    junit: JunitOption = None,
    arm: ArmOption = False,
    trace: TraceOption = None,
    frequency: Annotated[
        float | None,
        typer.Option(metavar="HZ", help="The starting frequency.", rich_help_panel=_BUILT_IN),
    ] = None,
    duration: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="The whole length.", rich_help_panel=_BUILT_IN),
    ] = None,
    phases: Annotated[
        int | None, typer.Option(metavar="1|3", help="How many phases.", rich_help_panel=_BUILT_IN)
    ] = None,
    channels: RouteOption = None,
    prefault: PrefaultOption = None,
    scale: ScaleOption = None,
    vt_ratio: VtRatioOption = None,
    ct_ratio: CtRatioOption = None,
    start: StartOption = None,
    end: EndOption = None,
    data_file: DataFileOption = None,
    encoding: EncodingOption = None,
    dataset: DatasetOption = None,
) -> None:
    """Play a scenario, acquire it, and show the estimates against the truth."""
    from drivers.errors import InputError
    from drivers.recordings import is_recording
    from hil.bench.rig import with_overrides
    from hil.jobs.run.run import run as run_scenario
    from hil.scenarios.load import load_scenario
    from hil.screen.display import live_display
    from hil.screen.fullscreen import can_draw

    start_junit(scenario, junit)
    bench = with_overrides(choose_bench(bench_file), nominal_hz=nominal)
    replay_options: dict[str, Any] = _given(
        channels=channels,
        prefault_s=prefault,
        scale=scale,
        vt_ratio=vt_ratio,
        ct_ratio=ct_ratio,
        start_s=start,
        end_s=end,
        data_file=data_file,
        encoding=encoding,
        dataset=dataset,
    )
    if is_recording(Path(scenario)):
        from hil.jobs.replay.play import replay_recording

        if estimators or positive_sequence or _given(f=frequency, d=duration, p=phases):
            raise InputError(
                f"{scenario} is a recording, which has no truth to score estimators against and "
                "cannot be reshaped. Use --start, --end and --channel, or: hil analyze"
            )
        replay_options |= _given(sample_rate_hz=sample_rate, trace=trace)
        arm = armed(bench, arm=arm, as_json=as_json)
        with reporting_interruption(as_json=as_json):
            replayed = replay_recording(scenario, bench, arm=arm, out=out, **replay_options)
        if out:
            say(f"Saved. For a report: hil report {out}")
        finish(replayed, as_json=as_json, junit=junit)
    if replay_options:
        raise InputError(f"'{scenario}' is not a recording. Drop the options for recordings.")

    chosen = load_scenario(
        scenario,
        nominal_hz=bench.nominal_hz,
        frequency_hz=frequency,
        duration_s=duration,
        phases=phases,
    )
    if nominal not in (None, chosen.nominal_hz):
        raise InputError(f"{scenario} sets nominal_hz = {chosen.nominal_hz:g}. Drop --nominal.")
    arm = armed(bench, arm=arm, as_json=as_json)
    with (
        reporting_interruption(as_json=as_json),
        nullcontext() if as_json else live_display() as watch,
    ):
        result = run_scenario(
            chosen,
            bench,
            estimators=estimators,
            sample_rate_hz=sample_rate,
            positive_sequence=positive_sequence,
            out=out,
            arm=arm,
            trace=trace,
            watch=watch,
            real_time=can_draw() and not as_json,
        )
    if out:
        say(f"Saved. For a report: hil report {out}")
    finish(result, as_json=as_json, junit=junit)


def _given(**options: object) -> dict[str, object]:
    return {name: value for name, value in options.items() if value is not None}
