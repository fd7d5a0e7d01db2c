"""A bench's calibration lives beside its file, and holds only for what it measured."""

import json
from pathlib import Path
from typing import Any

from drivers.audio.devices import without_card_number
from drivers.errors import InputError
from drivers.interfaces import Acquirer, Device
from drivers.settings import DriverSettings
from hil.bench.calibration.result import Calibration
from hil.bench.file import Bench
from hil.results.result import load_result

UNCALIBRATED = (
    "This bench has no calibration, so its own gain and phase errors are in the results. "
    "Run: hil calibrate"
)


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
        facts |= {f"{table}.{key}": value for key, value in _effects(settings).items()}
    for name, wiring in bench.wiring.items():
        keys = wiring.model_dump(include={"output", "input", "input_gain", "scale", "rogowski"})
        facts |= {f"channels.{name}.{key}": value for key, value in keys.items()}
    return json.loads(json.dumps(facts))


def _effects(settings: DriverSettings | None) -> dict[str, Any]:
    """Return the keys of a table that change what its device does to a signal."""
    if settings is None:
        return {}
    return settings.model_dump(
        exclude={*settings.incidental_keys, "under_test"}, exclude_defaults=True
    )


def find_calibration(
    bench: Bench, source: Device | None, acquirer: Acquirer
) -> tuple[Calibration | None, tuple[str, ...]]:
    """Return the calibration if it belongs to these devices and settings, or else a warning."""
    path = calibration_path(bench)
    if path is None or not path.exists():
        # A real driver's table holds its name at least.
        is_ideal = not (_effects(bench.source) or _effects(bench.acquirer))
        return None, () if is_ideal or bench.under_test else (UNCALIBRATED,)
    calibration = load_result(path)
    if not isinstance(calibration, Calibration):
        raise InputError(f"{path}: not a calibration. Move it away, and run: hil calibrate")
    then, now = calibration.belongs_to, fingerprint(bench, source, acquirer)
    for key in then | now:
        # Release 0.1 stored a sound card's name with its number.
        is_same = now.get(key) in (then.get(key), without_card_number(str(then.get(key))))
        if not is_same and (source or not key.startswith("source")):
            return None, (
                f"The calibration in {path} was not applied: it belongs to other devices or "
                f"settings ({key} was {then.get(key, 'not set')}, and is "
                f"{now.get(key, 'not set')}). Run: hil calibrate",
            )
    return calibration, ()
