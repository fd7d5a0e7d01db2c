import time
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drivers.interfaces import Block
from drivers.relay.contacts import DigitalContact, LevelContact, ModemContact, PilotContact, Sensing
from drivers.relay.modem_line import ModemLine, open_port
from drivers.relay.sensors import ContactFilter, ModemSensor


def changes(contact, samples, rate_hz, size=10_000, digital=None):
    acquirer = SimpleNamespace(sample_rate_hz=rate_hz, device=SimpleNamespace(ac_coupled=False))
    sensor, kept = contact.open(Sensing(acquirer, False, None))(), ContactFilter(contact)
    for first in range(0, len(samples), size):
        part = slice(first, first + size)
        block = Block(samples[None, part], None if digital is None else digital[part])
        kept.feed(sensor.sense(first, block), (first + block.samples.shape[1] - 1) / rate_hz)
    return [(change.time_s, change.closed) for change in kept.changes]


def levels(*spans_ms):
    """Return 50 ms at 10 kHz, closed in the spans."""
    wave = np.zeros(500)
    for start_ms, end_ms in spans_ms:
        wave[round(10 * start_ms) : round(10 * end_ms)] = 5
    return wave


@pytest.mark.parametrize("size", [1, 7, 500])
@pytest.mark.parametrize(
    ("filters", "spans_ms", "expected_ms"),
    [
        ({}, [(10, 10.5), (11, 11.5), (12, 30)], [10, 30]),  # bounce keeps its first edge
        ({"debounce_s": 0}, [(10, 10.5), (11, 30)], [10, 10.5, 11, 30]),
        ({}, [(10, 10.2)], [10, 10.2]),  # a pulse inside the debounce time still ends
        ({"deglitch_s": 0.001}, [(5, 5.5), (20, 30), (30.4, 40)], [20, 40]),
        ({"deglitch_s": 0.001}, [(5, 5.5)], []),
    ],
)
def test_deglitch_and_debounce(filters, spans_ms, expected_ms, size):
    found = changes(LevelContact(input=1, **filters), levels(*spans_ms), 10_000, size)
    assert [1e3 * time_s for time_s, _ in found] == pytest.approx(expected_ms, abs=0.051)
    assert [closed for _, closed in found] == [k % 2 == 0 for k in range(len(found))]


def test_noise_at_the_threshold_does_not_chatter():
    wave = np.linspace(0, 3, 5000) + np.random.default_rng(0).uniform(-0.1, 0.1, 5000)
    assert len(changes(LevelContact(input=1, debounce_s=0), wave, 1000)) == 1


def test_a_digital_contact_reads_its_own_bit():
    digital = np.where(levels((10, 50)), 0b110, 0b001).astype(np.uint8)
    found = changes(DigitalContact(bit=2), np.zeros(500), 10_000, digital=digital)
    assert found == [(pytest.approx(0.00995), True)]


@settings(derandomize=True, deadline=None, max_examples=50)
@given(st.floats(0.01, 0.011), st.floats(0, 6.28), st.floats(0.12, 0.9))
def test_a_pilot_is_timed_within_a_tenth_of_a_millisecond_under_hum(closes_s, phase_rad, level):
    time_s = np.arange(2400) / 48_000
    closed = (time_s >= closes_s) & (time_s < closes_s + 0.02)
    wave = closed * level * np.cos(2 * np.pi * 12_000 * time_s + phase_rad)
    wave += 0.2 + 0.3 * np.sin(2 * np.pi * 50 * time_s)
    found = changes(PilotContact(input=1, output=1), wave, 48_000, size=101)
    assert [time_s for time_s, _ in found] == pytest.approx([closes_s, closes_s + 0.02], abs=1e-4)


def test_a_modem_line_change_lies_within_its_stated_uncertainty():
    contact = ModemContact(port="loop://")  # pyserial's loop-back, whose CTS follows RTS
    port = open_port(contact)
    port.rts = False
    line, found = ModemLine(port, contact), []
    sensor, started_s = ModemSensor(line, 1000), time.perf_counter()

    def read_until(count):
        while len(found) < count:
            time.sleep(0.01)
            taken = int(1000 * (time.perf_counter() - started_s))
            found.extend(sensor.sense(taken, Block(np.zeros((1, 1)))))

    try:
        read_until(1)
        before_s, port.rts = time.perf_counter() - started_s, True
        after_s = time.perf_counter() - started_s
        read_until(2)
    finally:
        line.close()
    at_rest, closing = found
    assert (at_rest.closed, closing.closed) == (False, True)
    assert before_s - closing.uncertainty_s <= closing.time_s <= after_s + closing.uncertainty_s
    assert closing.uncertainty_s >= contact.latency_s / 2
