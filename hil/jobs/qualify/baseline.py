"""What has moved since an earlier result, or against a board that is known to be good."""

import math
from pathlib import Path

from drivers.errors import InputError
from hil.jobs.qualify.measurement import Measurement
from hil.jobs.qualify.result import Change, Qualification
from hil.results.result import load_result

# Changes smaller than these are of no interest, however well they repeat.
_LEAST_CHANGE = {"%": 1e-3, "V": 1e-6, "FS": 1e-6, "ppm": 0.1, "s": 1e-8, "°": 1e-3, "dB": 0.01}
_NOTHING_DB = 160.0  # a figure beyond this is rounding error


def load_baseline(baseline: Qualification | Path | str | None) -> Qualification | None:
    if baseline is None:
        return None
    result = baseline if isinstance(baseline, Qualification) else load_result(baseline)
    if not isinstance(result, Qualification) or not result.measurements:
        name = "The baseline" if isinstance(baseline, Qualification) else baseline
        raise InputError(f"{name} holds no figures. Name a folder that hil qualify --out filled.")
    return result


def changes_since(earlier: Qualification, now: Qualification) -> Qualification:
    before = {(each.channel, each.quantity, each.unit): each for each in earlier.measurements}
    changes = [
        Change(
            channel=new.channel,
            quantity=new.quantity,
            unit=new.unit,
            before=old.value,
            now=new.value,
            change=new.value - old.value,
            moved=_has_moved(old, new),
        )
        for new in now.measurements
        if (old := before.get((new.channel, new.quantity, new.unit)))
        and not math.isnan(new.value - old.value)
    ]
    warnings = [
        f"The baseline was measured with another {what}, which may account for a change."
        for what, then, this in (
            ("source", earlier.bench.get("Source"), now.bench.get("Source")),
            ("sample rate", earlier.sample_rate_hz, now.sample_rate_hz),
        )
        if then != this
    ]
    if lacking := {m.channel for m in now.measurements} - {m.channel for m in earlier.measurements}:
        warnings.append(f"The baseline has no figures for {', '.join(sorted(lacking))}.")
    about = f"{earlier.bench.get('Acquirer')}, {earlier.created} ({earlier.origin.lower()})"
    return now.model_copy(
        update={
            "changes": tuple(changes),
            "bench": now.bench | {"Baseline": about},
            "warnings": (*now.warnings, *warnings),
        }
    )


def _has_moved(old: Measurement, new: Measurement) -> bool:
    """A figure that is down in the noise has no repeatability, and is judged by its bounds."""
    if new.unit == "dB" and min(abs(old.value), abs(new.value)) > _NOTHING_DB:
        return False
    spread = old.repeatability + new.repeatability
    if math.isnan(spread):
        return new.least > old.most or new.most < old.least
    return abs(new.value - old.value) > max(spread, _LEAST_CHANGE.get(new.unit, 0.01))
