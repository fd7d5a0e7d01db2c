"""A user's source and acquirer, on a cable in software. It shares no code with the product."""

import itertools

import numpy as np

cable = {"samples": np.zeros((2, 0)), "from": 0, "taken": 0}
calls = []


class Source:
    name, simulated, outputs = "DAC", True, 2
    sample_rate_hz, full_scale_v = 6000, 5.0
    clock_tolerance_ppm, level_tolerance_percent = 20, 0.1

    def __init__(self, dead_s=(0, 0)):
        self.dead = slice(*(round(each * self.sample_rate_hz) for each in dead_s))

    def play(self, samples):
        calls.append("play")
        cable["samples"], cable["from"] = samples.copy(), cable["taken"] + 77
        cable["samples"][:, self.dead] = 0

    def off(self):
        calls.append("off")
        cable["samples"] = np.zeros((2, 0))


class Acquirer:
    """Input 2 is a contact, which closes while output 1 peaks above `trips_above_v`."""

    name, simulated, inputs = "ADC", True, 2
    sample_rate_hz, full_scale_v, clock_tolerance_ppm = 6000, 5.0, 20

    def __init__(self, sizes=(600,), gain=1.0, breaks_at_s=np.inf, trips_above_v=np.inf):
        self.sizes, self.gain = itertools.cycle(sizes), gain
        self.breaks_at_s, self.trips_above_v = breaks_at_s, trips_above_v

    def start(self):
        cable["taken"] = 0

    def read(self):
        if cable["taken"] > self.breaks_at_s * self.sample_rate_hz:
            np.zeros(2).reshape(3)  # a library beneath the driver raises
        count = next(self.sizes)
        first = cable["taken"] - cable["from"]
        cable["taken"] += count
        volts = np.array([self.output(first, count), np.zeros(count)])
        if self.trips_above_v < np.inf:
            cycles = np.lib.stride_tricks.sliding_window_view(
                self.output(first - 119, count + 119), 120
            )
            volts[1] = 3.0 * (np.abs(cycles).max(axis=1) > self.trips_above_v)
        return self.gain * volts

    def output(self, first, count):
        part = cable["samples"][0, max(first, 0) : max(first + count, 0)]
        before = min(count, max(-first, 0))
        return np.concatenate([np.zeros(before), part, np.zeros(count - before - len(part))])

    def stop(self):
        calls.append("stop")
