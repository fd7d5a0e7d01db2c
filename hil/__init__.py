"""A hardware-in-the-loop test bench for power-system measurement.

The names below are the public ones. Each is imported on first use, which keeps `hil --help` and
the pytest plugin quick to start.
"""

import importlib
from typing import Any

_PUBLIC = {
    "drivers.errors": ("BenchError", "InputError"),
    "drivers.recordings": ("open_recording",),
    "hil.analysis.analyze": ("analyze",),
    "hil.analysis.folder": ("analyze_folder",),
    "hil.bench.file": ("load_bench",),
    "hil.bench.rig": ("safe",),
    "hil.calibration.calibrate": ("calibrate", "play_reference_tone"),
    "hil.compare.run": ("compare_estimators",),
    "hil.comply.run": ("check_compliance",),
    "hil.export": ("export_waveform",),
    "hil.loop.run": ("run",),
    "hil.loop.scoring": ("score",),
    "hil.monitor.monitor": ("monitor_input",),
    "hil.papers.run": ("reproduce_papers",),
    "hil.relay.junit": ("write_junit",),
    "hil.relay.plan": ("Plan", "load_plan"),
    "hil.relay.run": ("run_plan",),
    "hil.replay.play": ("replay_recording",),
    "hil.report.html": ("write_report",),
    "hil.results": ("load_result", "save_result"),
    "hil.scenarios.load": ("load_scenario",),
    "hil.scenarios.model": ("Scenario", "Segment"),
    "hil.scenarios.truth": ("Truth",),
    "hil.setup.devices": ("list_devices",),
    "hil.setup.emulation": ("emulate",),
    "hil.setup.new_bench": ("init_bench",),
    "hil.verdict": ("Outcome",),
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
