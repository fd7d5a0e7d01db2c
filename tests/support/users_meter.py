"""A meter model as a user might write it, with its habits and defects set by keywords."""

import numpy as np

from hil.bench.file import load_bench
from tests.support.benches import write


def meter(
    *,
    nominal_hz=60,
    rate_hz=60,
    cycles=2,  # the width of its triangular window
    latency_s=0.0,
    start_up_s=0.0,
    while_starting=None,  # the frequency that it shows until then; None for no reading
    stamps=True,
    phasors=True,
    rocof=True,
    smoothing_s=0.0,  # a display's filter on the frequency
    change=lambda reading, number: [reading],
):
    def make(sample_rate_hz, channel_names):
        cycle = round(sample_rate_hz / nominal_hz)
        half = cycles * cycle // 2
        weights = 1 - np.abs(np.arange(-half, half + 1)) / half
        reach = half + cycle // 2
        held, first, waiting = np.zeros((len(channel_names), 0)), 0, []
        number, shown_hz = int(np.ceil(reach / sample_rate_hz * rate_hz)), nominal_hz

        def measure(middle):
            nonlocal shown_hz
            index = np.arange(middle - reach, middle + reach + 1)
            turned = held[:, index - first] * np.exp(-2j * np.pi * (index % cycle) / cycle)
            before, now, after = (
                turned[:, at : at + len(weights)] @ weights * 2**0.5 / weights.sum()
                for at in (0, cycle // 2, cycle)
            )
            turns = np.angle([now[0] * before[0].conj(), after[0] * now[0].conj()])
            early_hz, late_hz = turns * nominal_hz / np.pi
            offset_hz = (early_hz + late_hz) / 2
            share = 1 - np.exp(-1 / rate_hz / smoothing_s) if smoothing_s else 1
            shown_hz += share * (nominal_hz + offset_hz - shown_hz)
            reading = {"frequency_hz": shown_hz}
            if rocof:
                reading["rocof_hz_per_s"] = (late_hz - early_hz) * 2 * nominal_hz
            if stamps:
                reading["time_s"] = middle / sample_rate_hz
            if phasors:
                droop = np.sinc(offset_hz * cycles / 2 / nominal_hz) ** 2
                reading["phasors"] = dict(zip(channel_names, now / droop, strict=True))
            if middle / sample_rate_hz >= start_up_s:
                return change(reading, number)
            return [] if while_starting is None else [reading | {"frequency_hz": while_starting}]

        def step(block):
            nonlocal held, first, number
            held = np.hstack([held, block])
            end = first + held.shape[1]
            while (middle := round(number * sample_rate_hz / rate_hz)) + reach < end:
                due = middle + reach + latency_s * sample_rate_hz
                waiting.extend((due, each) for each in measure(middle))
                number += 1
            keep = min(middle - reach, end)
            held, first = held[:, keep - first :], keep
            ready = [each for due, each in waiting if due < end]
            del waiting[: len(ready)]
            return ready

        return step

    return make


def scaled(factor, *names):
    """A `change` that multiplies some phasors, or all."""

    def change(reading, number):
        phasors = reading["phasors"]
        return [reading | {"phasors": phasors | {n: factor * phasors[n] for n in names or phasors}}]

    return change


def biased(error_hz):
    return lambda reading, number: [reading | {"frequency_hz": reading["frequency_hz"] + error_hz}]


def model_bench(folder, keywords="", keys="", channels=("VA",)):
    """A bench whose meter is `meter(keywords)`, with further `keys` in its table."""
    name = f"model_{len(list(folder.glob('model_*.py')))}"
    imports = "import numpy as np\nfrom tests.support.users_meter import *\n"
    write(folder, f"{imports}make = meter({keywords})\n", f"{name}.py")
    wiring = "".join(f"[channels.{each}]\n" for each in channels)
    table = f'[meter]\ndriver = "python"\nfactory = "{name}:make"\n{keys}\n'
    return load_bench(write(folder, table + wiring))
