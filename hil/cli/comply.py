"""`hil comply`."""

from pathlib import Path
from typing import Annotated

import typer

from hil.cli import common

ReportRateOption = Annotated[
    float | None,
    typer.Option("--report-rate", metavar="HZ", help="Reports a second. Default: one a cycle."),
]
PhasesOption = Annotated[
    int, typer.Option("--phases", metavar="N", help="1, or 3 for the positive sequence.")
]
SnrOption = Annotated[
    float | None,
    typer.Option("--snr", metavar="DB", help="Add white noise. The standard's signals have none."),
]
SeedOption = Annotated[int, typer.Option(metavar="N", help="For the noise and starting angles.")]


def comply(
    estimator: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="A name, name@protection or module:factory. Default: the meter, else tone-fit.",
        ),
    ] = None,
    classes: Annotated[
        list[str] | None,
        typer.Option("--class", metavar="P|M", help="Repeatable. Default: both."),
    ] = None,
    tests: Annotated[
        list[str] | None,
        typer.Option("--test", metavar="NAME", help="Run only this, such as ramp. Repeatable."),
    ] = None,
    bench: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Play through it. Default: bench.toml here, else ideal samples."
        ),
    ] = None,
    ideal: Annotated[
        bool, typer.Option("--ideal", help="Use ideal samples, even beside a bench.toml.")
    ] = False,
    quick: Annotated[
        bool | None,
        typer.Option(
            "--quick/--full",
            help="Fewer and shorter points, or all. Default: quick through a bench, else full.",
            show_default=False,
        ),
    ] = None,
    nominal: common.NominalOption = None,
    report_rate: ReportRateOption = None,
    sample_rate: common.SampleRateOption = None,
    phases: PhasesOption = 1,
    snr: SnrOption = None,
    seed: SeedOption = 0,
    arm: common.ArmOption = False,
    trace: common.TraceOption = None,
    out: common.OutOption = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Go on with a meter's tests, as saved in --out.")
    ] = False,
    as_json: common.JsonOption = False,
    junit: common.JunitOption = None,
) -> None:
    """Run the P and M class tests of IEC/IEEE 60255-118-1 on an estimator, an ADC or a PMU."""
    from drivers.errors import InputError
    from hil.bench.file import DEFAULT_FILE
    from hil.jobs.comply.run import check_compliance

    common.start_junit("comply", junit)
    if ideal and bench:
        raise InputError("Give --ideal or --bench, not both.")
    wired = None
    if bench or (DEFAULT_FILE.exists() and not ideal):
        wired = common.choose_bench(bench)
        arm = common.armed(wired, arm=arm, as_json=as_json)
    else:
        common.say("Bench: none, ideal samples")
    with common.reporting_interruption(as_json=as_json), common.progress_bar("Testing") as advance:
        result = check_compliance(
            estimator,
            bench=wired,
            classes=classes or ("P", "M"),
            tests=tests or None,
            nominal_hz=nominal,
            report_rate_hz=report_rate,
            sample_rate_hz=sample_rate,
            phases=phases,
            snr_db=snr,
            quick=quick,
            seed=seed,
            arm=arm,
            trace=trace,
            progress=advance,
            out=out,
            resume=resume,
        )
    common.finish(result, as_json=as_json, out=out, junit=junit)
