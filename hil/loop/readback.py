"""A channel as it comes back."""

from drivers.channels import FACTS, Channel
from drivers.errors import InputError
from hil.bench.calibration.response import Response
from hil.bench.file import Bench
from hil.bench.limits import Stimulus
from hil.records import Record


class Readback(Record):
    """Where a channel comes back, and how it is brought to per unit."""

    input: int  # from 0
    per_unit: float  # the acquirer's units for 1 pu, by the bench file
    response: Response | None  # what the calibration found beyond that, if it is to be undone


def timing_channel(bench: Bench, stimulus: Stimulus) -> Channel:
    """The first that is read back: one with a reference input, or a voltage, as it trips least."""
    peaks_pu = dict(zip(stimulus.channels, stimulus.peaks_pu, strict=True))
    names = [name for name, peak_pu in peaks_pu.items() if name in bench.inputs and peak_pu]
    if not names:
        raise InputError(
            f"None of {', '.join(stimulus.channels)} both carries a signal and is read back in "
            f"{bench.name}, so the run cannot be timed. Wire one of them to an input."
        )
    return min(names, key=lambda name: (name not in bench.references, not FACTS[name].is_voltage))
