"""A bench's calibration lives beside its file, and holds only for what it measured."""

import json
from pathlib import Path
from typing import Any

from drivers.errors import InputError
from drivers.interfaces import Acquirer, Device
from hil.bench.calibration.result import Calibration
from hil.bench.file import Bench
from hil.results.result import load_result

# Keys that say where a device is or how it is used, and not what it does to a signal.
_INCIDENTAL = {
    *("resource", "followers", "port", "usb_id", "serial_number", "device", "host_api"),
    *("timeout_s", "latency_s", "under_test", "pps_input"),
    *("dropouts_at_s", "dropouts_per_min", "dropout_length_s"),
}


def calibration_path(bench: Bench) -> Path | None:
    return bench.path.with_suffix(".calibration.json") if bench.path else None


def fingerprint(bench: Bench, source: Device | None, acquirer: Acquirer) -> dict[str, Any]:
    """Describe all that a calibration depends on; with no source, only the input side."""
    facts: dict[str, Any] = {
        "acquirer": acquirer.device.name,
        "acquirer's rate": f"{acquirer.sample_rate_hz:.7g} Hz",
    }
    ends = {"acquirer": bench.acquirer} | ({"source": bench.source} if source else {})
    if source:
        facts["source"] = source.name
    for table, settings in ends.items():
        keys = settings.model_dump(exclude=_INCIDENTAL, exclude_defaults=True) if settings else {}
        facts |= {f"{table}.{key}": value for key, value in keys.items()}
    for name, wiring in bench.wiring.items():
        keys = wiring.model_dump(include={"output", "input", "input_gain", "scale", "rogowski"})
        facts |= {f"channels.{name}.{key}": value for key, value in keys.items()}
    return json.loads(json.dumps(facts))


def find_calibration(
    bench: Bench, source: Device | None, acquirer: Acquirer
) -> tuple[Calibration | None, tuple[str, ...]]:
    """Return the calibration if it belongs to these devices and settings, or else a warning."""
    path = calibration_path(bench)
    if path is None or not path.exists():
        is_ideal = bench.all_simulated and not any(
            end.model_dump(exclude=_INCIDENTAL, exclude_defaults=True)
            for end in (bench.source, bench.acquirer)
            if end
        )
        warning = (
            "This bench has no calibration, so its own gain and phase errors are in the results. "
            "Run: hil calibrate"
        )
        return None, () if is_ideal or bench.under_test else (warning,)
    calibration = load_result(path)
    if not isinstance(calibration, Calibration):
        raise InputError(f"{path}: not a calibration. Move it away, and run: hil calibrate")
    then, now = calibration.belongs_to, fingerprint(bench, source, acquirer)
    for key in then | now:
        if then.get(key) != now.get(key) and (source or not key.startswith("source")):
            return None, (
                f"The calibration in {path} was not applied: it belongs to other devices or "
                f"settings ({key} was {then.get(key, 'not set')}, and is "
                f"{now.get(key, 'not set')}). Run: hil calibrate",
            )
    return calibration, ()
