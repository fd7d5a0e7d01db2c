"""Emulated instruments for driver tests, and waveforms whose truth is plain."""

import math
import time
from contextlib import closing, contextmanager

import numpy as np

from drivers.emulators.adc import AdcServer, FrontEnd
from drivers.emulators.bench import ADCS, GENERATORS, EmulatedBench
from drivers.emulators.faults import Faults
from drivers.interfaces import Sine, Waveform
from drivers.sim.settings import PathEffects
from drivers.visa.settings import VisaSettings
from drivers.visa.source import open_visa

FREQUENCY_HZ = 50.0


def tones(peaks, duration_s=0.4, *, steady=False, bandwidth_hz=300.0):
    """A cosine on each output, each 120° behind the one before."""
    phases_rad = -math.tau / 3 * np.arange(len(peaks))

    def render(time_s):
        angle = math.tau * FREQUENCY_HZ * time_s + phases_rad[:, None]
        return np.array(peaks)[:, None] * np.cos(angle)

    sines = tuple(
        Sine(FREQUENCY_HZ, peak, phase) if peak else None
        for peak, phase in zip(peaks, phases_rad, strict=True)
    )
    return Waveform(
        render=render,
        duration_s=duration_s,
        peaks=tuple(peaks),
        bandwidth_hz=bandwidth_hz,
        acquirer_rate_hz=6000.0,
        sines=sines if steady else None,
    )


def emulated_generators(model, units=1, faults=()):
    """`model` is an emulator's name or class. The ADC beside it stays idle."""
    generator = GENERATORS.get(model, model)
    return EmulatedBench(generator, ADCS["dataq-di2108"], PathEffects(), units=units, faults=faults)


def visa_settings(bench, **keys):
    resource, *followers = (server.resource for server in bench.servers)
    return VisaSettings(driver="visa", resource=resource, followers=followers, **keys)


@contextmanager
def generator_source(model, units=1, faults=(), trace=None, **keys):
    with (
        emulated_generators(model, units, faults) as bench,
        closing(open_visa(visa_settings(bench, **keys), trace)) as source,
    ):
        yield bench, source


def wait_for(condition, timeout_s=30):
    deadline = time.monotonic() + timeout_s
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.01)


def triggered_at(bench):
    """Wait for the trigger to arrive, and return its true time."""
    leader = bench.generators[0]
    wait_for(lambda: any(math.isfinite(each.triggered_s) for each in leader.channels))
    time.sleep(0.05)  # for it to reach the followers
    return min(each.triggered_s for each in leader.channels)


def outputs_on(bench):
    return [channel.on for generator in bench.generators for channel in generator.channels]


@contextmanager
def emulated_adc(model, signal, digital=None):
    """Yield the server of an ideal ADC whose inputs see `signal`, and its faults."""
    began, faults = time.monotonic(), Faults()
    front_end = FrontEnd(lambda: time.monotonic() - began, signal, PathEffects(), digital)
    server = AdcServer(ADCS.get(model, model)(front_end), faults)
    try:
        yield server, faults
    finally:
        server.stop()


def levels(*volts):
    return lambda time_s: np.array(volts)[:, None] * np.ones(len(time_s))


def read_blocks(acquirer, count, blocks=None):
    """Read until there are `count` samples. `blocks` keeps them even if the stream fails."""
    blocks = [] if blocks is None else blocks
    while sum(block.samples.shape[1] for block in blocks) < count:
        blocks.append(acquirer.read())
    return blocks


def joined(blocks):
    return np.hstack([block.samples for block in blocks])
