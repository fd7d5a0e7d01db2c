"""`hil test`."""
# ruff: noqa: PT028 (this is a command, and no test)

from contextlib import nullcontext
from pathlib import Path
from typing import Annotated

import typer

from hil.cli import common

_PLANS = (
    "A plan file, or g99, ieee1547 (-i, -ii or -iii), overcurrent, distance, feeder or transformer."
)


def test(
    plan: Annotated[str | None, typer.Argument(metavar="PLAN", help=_PLANS)] = None,
    bench: common.BenchOption = None,
    out: Annotated[
        Path | None,
        typer.Option(
            "--out", metavar="DIR", help="Save each shot, and the result, in this folder."
        ),
    ] = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Go on from the shots that are saved in --out.")
    ] = False,
    junit: common.JunitOption = None,
    show: Annotated[
        bool, typer.Option("--show", help="Print the plan, to copy it, and play nothing.")
    ] = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="List the shots, levels and time, and play nothing.")
    ] = False,
    manual: Annotated[
        bool, typer.Option("--manual", help="Set the outputs from the keys, with a trip timer.")
    ] = False,
    arm: common.ArmOption = False,
    trace: common.TraceOption = None,
    as_json: common.JsonOption = False,
) -> None:
    """Validate a relay against a plan of its settings."""
    from drivers.errors import InputError
    from hil.jobs.relay.plan import find_plan, load_plan

    if (manual or show) and (as_json or out or junit or resume or (manual and show)):
        raise InputError("--manual and --show give no result. Leave the other options out.")
    if dry_run and (manual or show or out or junit or resume):
        raise InputError("--dry-run gives no verdict. It takes only --bench and --json.")
    if manual:
        _manual(plan, bench, arm, trace)
        return
    if plan is None:
        raise InputError(f"Name a plan. {_PLANS}")
    common.start_junit(plan, junit)
    loaded = load_plan(plan)
    if show:
        print(find_plan(plan).read_text(encoding="utf-8", errors="replace"), end="")
        return

    if dry_run:
        from hil.jobs.relay.dry_run import dry_run as rehearse

        common.finish(rehearse(loaded, common.choose_bench(bench)), as_json=as_json)
    from hil.jobs.relay.run import run_plan
    from hil.screen.plan_view import showing

    chosen = common.choose_bench(bench)
    arm = common.armed(chosen, arm=arm, as_json=as_json)
    view = (
        nullcontext()
        if as_json
        else showing(None if chosen.acquirer_driver.in_process else common.say)
    )
    with common.reporting_interruption(as_json=as_json), view as watch:
        result = run_plan(loaded, chosen, out=out, resume=resume, arm=arm, trace=trace, show=watch)
    if out is not None:
        common.say(f"Saved. For a report: hil report {out}")
    common.finish(result, as_json=as_json, junit=junit)


def _manual(plan: str | None, bench: Path | None, arm: bool, trace: Path | None) -> None:
    from hil.jobs.relay.plan import Plan, load_plan
    from hil.screen.manual import manual

    chosen = common.choose_bench(bench)
    loaded = load_plan(plan) if plan else Plan(nominal_hz=chosen.nominal_hz)
    arm = common.armed(chosen, arm=arm, as_json=False)
    with common.reporting_interruption(as_json=False):
        manual(loaded, chosen, arm=arm, trace=trace)
    common.say("The outputs are off.")
