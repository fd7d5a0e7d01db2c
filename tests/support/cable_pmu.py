"""Run as a program: a PMU on the sound cable's first channel, which plays its pulse on the second.

Its UTC is the count of the samples that it hears, so its own error of time is nothing.
"""

import sys
import time

import numpy as np
import sounddevice

from drivers.emulators.measuring import Measurer, MeterOptions, Terminals
from drivers.emulators.meter_server import MeterServer
from drivers.emulators.pmu import EmulatedPmu
from drivers.interpolation import interpolate

RATE_HZ, EDGE_AT, VOLTS = 48_000, 1000.37, 200.0
heard, heard_count, played_count = np.zeros((120 * RATE_HZ, 2), np.float32), 0, 0

# A rectangle with nothing above 20 kHz, as a converter's filter leaves it.
harmonics = np.arange(1, 20_000)
spectrum = np.exp(-2j * np.pi * harmonics * EDGE_AT / RATE_HZ)
spectrum *= (1 - np.exp(-2j * np.pi * harmonics * 0.1)) / (2j * np.pi * harmonics)
second = np.zeros((RATE_HZ, 2), np.float32)
second[:, 1] = 0.4 * RATE_HZ * np.fft.irfft(np.append(0.1, spectrum), RATE_HZ)


def exchange(came, out, count, *_):
    global heard_count, played_count
    out[:] = second.take(played_count + np.arange(count), axis=0, mode="wrap")
    heard[heard_count : heard_count + count] = came
    heard_count, played_count = heard_count + count, played_count + count


def volts(true_s):
    first = int(true_s[0] * RATE_HZ) - 64
    near = heard[first : int(true_s[-1] * RATE_HZ) + 64, 0].astype(float)
    return VOLTS * interpolate(near, true_s * RATE_HZ - first)[None]


with sounddevice.Stream(RATE_HZ, 0, "pulse", 2, latency=0.3, callback=exchange):
    while heard_count < 3 * RATE_HZ:
        time.sleep(0.05)
    # The cable is digital, so it delays by a whole number of samples.
    spectra = np.fft.rfft([heard[2 * RATE_HZ : 3 * RATE_HZ, 1], second[:, 1]])
    delay = np.fft.irfft(spectra[0] * spectra[1].conj()).argmax()
    terminals = Terminals(
        lambda: (heard_count - 128) / RATE_HZ, volts, 1, 1000, (EDGE_AT + delay) / RATE_HZ
    )
    server = MeterServer(EmulatedPmu(Measurer(terminals, MeterOptions(), 20), "tcp"))
    print(server.port, flush=True)
    sys.stdin.read()
