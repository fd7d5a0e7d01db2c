"""A generator and a board with planted errors, as `python` drivers. They share no product code."""

import numpy as np

from hil.bench.file import Bench
from hil.files import parse

wire = {"volts": np.zeros((2, 4)), "rate_hz": 1.0}


def bench_of(source=None, board=None, channels=("VA",), **top):
    def table(name, options):
        return {"driver": "python", "factory": f"{__file__}:{name}", "options": options or {}}

    tables = {"source": table("Generator", source), "acquirer": table("Board", board)}
    tables["acquirer"]["under_test"] = True
    return parse(tables | {"channels": {name: {} for name in channels}} | top, Bench, "bench")


def distorted(volts, thd_db):
    """Add a third harmonic that is `thd_db` of a 2.5 V sine, and leave that sine's gain alone."""
    x = volts / 2.5
    return volts + np.sign(thd_db) * 2.5 * 10 ** (-abs(thd_db) / 20) * (4 * x * x - 3) * x


class Generator:
    """The sign of `third_db` is that of the harmonic. `stated` holds further attributes."""

    name, simulated, outputs, sample_rate_hz, full_scale_v = "generator", True, 2, 12_000, 5.0
    clock_tolerance_ppm = level_tolerance_percent = 0

    def __init__(self, percent=0, ppm=0, noise_v=0, third_db=0, stated=None):
        self.errors = percent, ppm, noise_v, third_db
        vars(self).update(stated or {})

    def play(self, samples):
        percent, ppm, noise_v, third_db = self.errors
        volts = distorted(samples, third_db) * (1 + percent / 100)
        if noise_v:
            volts += np.random.default_rng(5).normal(0, noise_v, volts.shape)
        wire.update(volts=volts, rate_hz=self.sample_rate_hz * (1 + ppm * 1e-6))

    def off(self):
        wire["volts"] = np.zeros((2, 4))


class Board:
    name, simulated, inputs, sample_rate_hz, full_scale_v = "board", True, 2, 2000, 5.0
    clock_tolerance_ppm = 100

    def __init__(self, seed=0, **errors):
        self.random = np.random.default_rng(seed)
        keys = ("percent", "ppm", "offset_v", "noise_v", "third_db", "skew_s", "leak", "hum_v")
        vars(self).update(dict.fromkeys(keys, 0) | errors)

    def start(self):
        self.taken = 0

    def read(self):
        time_s = (self.taken + np.arange(4000)) / (self.sample_rate_hz * (1 + self.ppm * 1e-6))
        self.taken += 4000
        volts = np.array([at(0, time_s - 0.0123), at(1, time_s - 0.0123 - self.skew_s)])
        volts = distorted(volts + self.leak * volts[::-1], self.third_db) * (1 + self.percent / 100)
        volts += self.hum_v * np.sin(2 * np.pi * 60 * time_s) + self.offset_v
        return volts + self.random.normal(0, self.noise_v, volts.shape)

    def stop(self):
        pass


def at(row, time_s):
    """Lagrange's cubic through the four nearest samples."""
    whole, x = np.divmod(time_s * wire["rate_hz"], 1)
    a, b, c, d = (wire["volts"][row].take(whole.astype(int) + k, mode="clip") for k in range(-1, 3))
    return (d * (x + 1) - a * (x - 2)) * x * (x - 1) / 6 + (b * (x - 1) - c * x) * (x + 1) * (
        x - 2
    ) / 2
