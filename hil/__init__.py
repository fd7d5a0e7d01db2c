"""A hardware-in-the-loop test bench for power-system measurement.

The names below are the public ones. Each is imported on first use, which keeps `hil --help` and
the pytest plugin quick to start.
"""

import importlib
from typing import Any

_PUBLIC = {
    "drivers.errors": ("BenchError", "InputError"),
    "drivers.recordings": ("open_recording",),
    "hil.jobs.analyze.analyze": ("analyze",),
    "hil.jobs.analyze.folder": ("analyze_folder",),
    "hil.bench.file": ("load_bench",),
    "hil.bench.rig": ("safe",),
    "hil.jobs.calibrate.calibrate": ("calibrate", "play_reference_tone"),
    "hil.jobs.compare.run": ("compare_estimators",),
    "hil.jobs.comply.run": ("check_compliance",),
    "hil.jobs.export": ("export_waveform",),
    "hil.jobs.run.run": ("run",),
    "hil.jobs.run.score": ("score",),
    "hil.jobs.monitor.monitor": ("monitor_input",),
    "hil.jobs.papers.run": ("reproduce_papers",),
    "hil.results.junit": ("write_junit",),
    "hil.jobs.relay.plan": ("Plan", "load_plan"),
    "hil.jobs.relay.run": ("run_plan",),
    "hil.jobs.replay.play": ("replay_recording",),
    "hil.results.html": ("write_report",),
    "hil.results.result": ("load_result", "save_result"),
    "hil.scenarios.load": ("load_scenario",),
    "hil.scenarios.model": ("Scenario", "Segment"),
    "hil.scenarios.truth": ("Truth",),
    "hil.jobs.setup.devices": ("list_devices",),
    "hil.jobs.setup.emulation": ("emulate",),
    "hil.jobs.setup.new_bench": ("init_bench",),
    "hil.checks.outcome": ("Outcome",),
}
_MODULES = {name: module for module, names in _PUBLIC.items() for name in names}

__all__ = sorted(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'hil' has no attribute '{name}'")
    from hil.shadowing import check_not_shadowed

    check_not_shadowed()
    globals()[name] = found = getattr(importlib.import_module(_MODULES[name]), name)
    return found


def __dir__() -> list[str]:
    return __all__
