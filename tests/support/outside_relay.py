"""Relay models that share no code with the product, for its `python` driver.

They measure as simple relays do: frequency from zero crossings, and RMS over one cycle.
"""

import numpy as np

NOMINAL_HZ = 50


class Rms:
    def __init__(self, rate_hz, nominal_hz=NOMINAL_HZ):
        self.past = np.zeros(round(rate_hz / nominal_hz))

    def __call__(self, samples):
        size = len(self.past)
        squares = np.concatenate([self.past, samples**2])
        self.past = squares[-size:]
        sums = np.cumsum(squares)
        return np.sqrt(np.maximum(sums[size:] - sums[:-size], 0) / size)


class Crossings:
    """The frequency over the last few cycles; NaN while the voltage is low."""

    def __init__(self, rate_hz, cycles=3, nominal_hz=NOMINAL_HZ):
        self.rate_hz, self.cycles, self.rms = rate_hz, cycles, Rms(rate_hz, nominal_hz)
        self.last, self.count, self.crossings, self.hz = 0.0, 0, [], np.nan

    def __call__(self, samples):
        wave, alive = np.append(self.last, samples), self.rms(samples) > 20
        hz = np.full(len(samples), self.hz)
        for k in np.flatnonzero((wave[:-1] < 0) & (wave[1:] >= 0)):
            at = self.count + k + wave[k] / (wave[k] - wave[k + 1])
            self.crossings = [*self.crossings[-self.cycles :], at] if alive[k] else []
            self.hz = np.nan
            if len(self.crossings) > self.cycles:
                self.hz = self.cycles * self.rate_hz / (at - self.crossings[0])
            hz[k:] = self.hz
        self.last, self.count = wave[-1], self.count + len(samples)
        return np.where(alive, hz, np.nan)


class Timer:
    """Trips once its rates, in travels a second, add up to 1. A rate of 0 resets it."""

    def __init__(self, rate_hz):
        self.rate_hz, self.travel = rate_hz, 0.0

    def __call__(self, rates):
        total = self.travel + np.cumsum(rates) / self.rate_hz
        travel = total - np.maximum.accumulate(np.where(rates > 0, 0, total))
        self.travel = travel[-1]
        return travel >= 1


def definite(quantity, low=-np.inf, high=np.inf, delay_s=0.2):
    def make(sample_rate_hz, channel_names):
        meter = Crossings(sample_rate_hz) if quantity == "f" else Rms(sample_rate_hz)
        row = channel_names.index("VA" if quantity == "f" else quantity)
        timer = Timer(sample_rate_hz)

        def step(block):
            value = meter(block[row])
            return timer(((value < low) | (value > high)) / delay_s)

        return step

    return make


def inverse(pickup_a, k, alpha, c=0.0, start=1.0):
    """t = k / (M^alpha - 1) + c, from `start` times the pickup up."""

    def make(sample_rate_hz, channel_names):
        meter, timer = Rms(sample_rate_hz), Timer(sample_rate_hz)

        def step(block):
            multiple = meter(block[channel_names.index("IA")]) / pickup_a
            time_s = k / (np.maximum(multiple, 1 + 1e-12) ** alpha - 1) + c
            return timer((multiple > start) / time_s)

        return step

    return make


def stopwatch(delay_s):
    """Trips exactly `delay_s` after the first sample with any current, until there is none."""

    def make(sample_rate_hz, channel_names):
        timer = Timer(1)

        def step(block):
            flowing = np.abs(block[3:]).max(axis=0) > 0.5
            return timer(flowing / (round(delay_s * sample_rate_hz) + 0.5))

        return step

    return make


def either(*makers):
    def make(sample_rate_hz, channel_names):
        steps = [each(sample_rate_hz, channel_names) for each in makers]
        return lambda block: np.any([step(block) for step in steps], axis=0)

    return make


def latched(maker):
    def make(sample_rate_hz, channel_names):
        inner, tripped = maker(sample_rate_hz, channel_names), False

        def step(block):
            nonlocal tripped
            states = np.logical_or.accumulate(inner(block)) | tripped
            tripped = states[-1]
            return states

        return step

    return make


def der(category, step_s, sooner_s=0.0, reconnect_s=0):
    """EPRI's opender on 120 V and 60 Hz, with each trip time set `sooner_s` under its default."""

    def make(sample_rate_hz, channel_names):
        import opender

        opender.DER.t_s = step_s
        unit = opender.DER()
        settings = unit.der_file
        settings.NP_ABNORMAL_OP_CAT = category
        settings.ES_DELAY, settings.ES_RAMP_RATE = reconnect_s, 0
        for stage in ("OV1", "OV2", "UV1", "UV2", "OF1", "OF2", "UF1", "UF2"):
            setattr(settings, f"{stage}_TRIP_T", getattr(settings, f"{stage}_TRIP_T") - sooner_s)
        rms, frequency = Rms(sample_rate_hz, 60), Crossings(sample_rate_hz, 2, 60)
        every, count, tripped = round(step_s * sample_rate_hz), 0, False

        def step(block):
            nonlocal count, tripped
            v_pu, hz = rms(block[0]) / 120, np.nan_to_num(frequency(block[0]), nan=60)
            states = np.full(len(hz), tripped)
            for k in range(-count % every, len(hz), every):
                unit.update_der_input(v_pu=max(float(v_pu[k]), 0.01), f=float(hz[k]), p_dc_pu=1)
                unit.run()
                states[k:] = tripped = unit.der_status == "Trip"
            count += len(hz)
            return states

        return step

    return make
