"""A GOOSE contact over a virtual cable. The open61850 library is the publisher."""

import threading
import time
from contextlib import ExitStack
from types import SimpleNamespace

import numpy as np
import pytest
from open61850.data import BitStringData, BoolData, IntData, StructureData
from open61850.goose_publisher import GooseControl, GoosePublisher

from drivers.errors import BenchError, InputError
from drivers.interfaces import Block
from drivers.relay.contacts import GooseContact, Sensing
from tests.support.process_bus import (
    BENCH,
    BLOCK,
    GOOD,
    INVALID,
    QUESTIONABLE,
    RELAY,
    TEST,
    far_end,
    message,
)

RATE_HZ = 100_000
ON, OFF = BoolData(True), BoolData(False)


class Clock:
    """Stands for a paced source, which has stalled if `stall` says so."""

    sample_rate_hz, why_ignored, stall = RATE_HZ, "It may be ignoring the stream.", None

    def __init__(self):
        self.began_s = time.monotonic()

    def start_s(self):
        return self.began_s

    def lateness_s(self, from_s, to_s):
        return 0.0

    def lapse(self, from_s, to_s):
        return self.stall


class Wire:
    def __init__(self, stack):
        self.stack, self.end = stack, stack.enter_context(far_end(0x88B8))

    def open(self, first=None, acquirer=None, **keys):
        """Repeat one message until the contact has heard it."""
        keys = {"interface": BENCH, "control_block": BLOCK, "member": 1} | keys
        done = threading.Event()

        def repeat():
            while not done.wait(0.005):
                self.end.send(first or message())

        thread = threading.Thread(target=repeat)
        thread.start()
        try:
            self.clock = Clock()
            self.new_sensor = GooseContact(**keys).open(
                Sensing(acquirer or self.clock, False, self.stack)
            )
        finally:
            done.set()
            thread.join()
        self.sensor = self.new_sensor()
        return self.send()

    def now_s(self):
        return time.monotonic() - self.clock.began_s

    def send(self, *frames, ahead_s=0.0):
        """Return the changes that the contact reports, with the stream so far ahead of now."""
        for frame in frames:
            self.end.send(frame)
        time.sleep(0.02)
        return self.sensor.sense(int((self.now_s() + ahead_s) * RATE_HZ), Block(np.zeros((1, 1))))


@pytest.fixture
def wire(cable):
    with ExitStack() as stack:
        yield Wire(stack)


def test_another_librarys_publisher_moves_the_contact(cable):
    control = GooseControl(
        BLOCK, "IED1PROT/LLN0$Trips", 3, "01:0c:cd:01:00:01", "02:00:00:00:00:01", vlan_id=5,
        vlan_priority=4, max_time_ms=50, tal_factor=2000,
    )  # fmt: skip
    with ExitStack() as stack:
        publisher = stack.enter_context(GoosePublisher(RELAY, control, [OFF, GOOD, OFF, GOOD]))
        publisher.start()
        wire = Wire(stack)
        assert [each.closed for each in wire.open(b"\xff" * 60, member=3)] == [False]
        publisher.publish([ON, GOOD, OFF, GOOD], send_now=True)
        assert wire.send() == []
        before_s = wire.now_s()
        publisher.publish([ON, GOOD, ON, GOOD], send_now=True)
        after_s = wire.now_s()
        time.sleep(0.2)  # the kernel's stamp counts, not when the frame is read
        (trip,) = wire.send()
    assert trip.closed
    assert before_s - 1e-4 < trip.time_s < after_s + 1e-4
    assert trip.uncertainty_s < 2e-4
    assert wire.sensor.lapse(0, 100) is None


@pytest.mark.parametrize(
    ("frame", "words"),
    [
        (message(2, data=[OFF, INVALID]), "marks member 1 invalid"),
        (message(2, data=[OFF, QUESTIONABLE]), "marks member 1 questionable"),
        (message(2, data=[OFF, BitStringData(b"\0\x08", 3)]), "marks member 1 blocked"),
        (message(1, 1, conf_rev=8), "confRev was 7, and is 8"),
        (message(1, 1, data=[OFF, GOOD, OFF]), "changed its configuration"),
        (message(1, 1, nds_com=True), "needs commissioning"),
        (message(1, 1, source="02:00:00:00:00:02"), "comes from both"),
        (message(0), "as when a relay restarts"),
        (message(1, 2, tripped=True), "out of sequence"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_publisher_that_cannot_be_believed_is_a_bench_error(wire, frame, words):
    wire.open()
    with pytest.raises(BenchError, match=words):
        wire.send(frame)


def test_silence_is_a_bench_error_and_other_publishers_do_not_hide_it(wire):
    wire.open(message(time_allowed_to_live=30_000))
    known_s = wire.sensor.known_until_s
    assert wire.send(message(2, tripped=True, gocb_ref=BLOCK + "2"), message()[:-3]) == []
    assert wire.sensor.known_until_s == known_s
    with pytest.raises(BenchError, match=r"went quiet .* 30 s.* was refused"):
        wire.send(ahead_s=30.2)


def test_silence_is_noticed_even_if_the_publisher_has_come_back(wire):
    wire.open()
    wire.end.send(message(1, 1, time_allowed_to_live=10))
    time.sleep(0.2)
    with pytest.raises(BenchError, match="went quiet"):
        wire.send(message(1, 2))


@pytest.mark.parametrize("frame", [message(2, 1, tripped=True), message(3)], ids=["first", "pulse"])
def test_a_lost_message_is_a_lapse(wire, frame):
    wire.open()
    before_s = wire.now_s()
    changes = wire.send(frame)
    assert "was lost" in wire.sensor.lapse(before_s, before_s)
    assert wire.sensor.lapse(wire.now_s(), 100) is None
    assert all(each.time_s - each.uncertainty_s < before_s for each in changes)


def test_duplicates_a_lost_repeat_and_a_wrapping_count_do_no_harm(wire):
    last = 2**32 - 1
    wire.open(message(last))
    frames = message(last, 5), message(1, tripped=True), message(last, 5), message(1, tripped=True)
    assert [each.closed for each in wire.send(*frames)] == [True]
    assert wire.sensor.lapse(0, 100) is None


def test_invalid_data_is_waited_out_only_at_the_start_and_after_a_stall(wire):
    assert wire.open(message(data=[ON, INVALID])) == []
    assert wire.sensor.known_until_s < 0
    assert [each.closed for each in wire.send(message(2))] == [False]
    wire.clock.stall, stalled_s = "It stalled.", wire.now_s()
    assert wire.send(message(3, data=[ON, INVALID])) == []
    assert "marked its data invalid" in wire.sensor.lapse(stalled_s, wire.now_s())
    with pytest.raises(BenchError, match="marks member 1 invalid"):
        wire.send(ahead_s=11)


def test_after_a_stream_has_ended_it_waits_for_word_from_after_the_shot(wire):
    wire.open()
    end_s = wire.now_s()
    later = threading.Timer(0.2, wire.end.send, [message(3, time_allowed_to_live=100)])
    later.start()
    wire.sensor.catch_up(end_s)
    later.join()
    assert "was lost" in wire.sensor.lapse(0, end_s)
    with pytest.raises(BenchError, match="went quiet"):
        wire.sensor.catch_up(wire.now_s())


def test_test_mode_is_accepted_and_recorded(wire):
    wire.open()
    assert wire.sensor.warnings == ()
    assert wire.send(message(2, data=[ON, TEST]))[0].closed
    assert "marked as a test" in wire.sensor.warnings[0]


def test_a_structure_brings_its_own_quality(wire):
    def data(value, quality):
        return [OFF, INVALID, StructureData([BitStringData(value, 6), quality]), INVALID]

    assert not wire.open(message(data=data(b"\x40", GOOD)), member=3)[0].closed
    assert wire.send(message(2, data=data(b"\0", GOOD))) == []  # it is on its way
    assert wire.send(message(3, data=data(b"\x80", GOOD)))[0].closed
    with pytest.raises(BenchError, match="marks member 3 bad"):
        wire.send(message(4, data=data(b"\xc0", GOOD)))


@pytest.mark.parametrize(
    ("keys", "error", "words"),
    [
        ({"member": 2}, InputError, "Its members are 1: boolean false; 2: quality good; 3: number"),
        ({"member": 4}, InputError, "no boolean or double point as member 4"),
        ({"quality_member": 3}, InputError, "Mend 'quality_member'"),
        ({"conf_rev": 6}, BenchError, "has confRev 7"),
        ({"control_block": BLOCK[:-1], "wait_s": 1}, BenchError, "Did you mean 'IED1PROT"),
        ({"interface": "bench9"}, InputError, "Did you mean 'bench0'"),
    ],
)
def test_a_wrong_table_is_refused_with_the_fix(wire, keys, error, words):
    with pytest.raises(error, match=words):
        wire.open(message(data=[OFF, GOOD, IntData(1)]), **keys)


def test_beside_a_clocked_acquirer_its_latency_is_in_the_uncertainty(wire):
    wire.open(acquirer=SimpleNamespace(sample_rate_hz=RATE_HZ))
    wire.sensor = wire.new_sensor()
    wire.clock.began_s = time.monotonic()
    time.sleep(0.05)
    before_s = wire.now_s()
    wire.end.send(message(2, tripped=True))
    after_s = wire.now_s()
    time.sleep(0.1)
    trip = wire.send(ahead_s=-0.03)[-1]  # blocks come 30 ms late
    assert trip.closed
    assert trip.time_s - trip.uncertainty_s < after_s
    assert trip.time_s + trip.uncertainty_s > before_s
    assert trip.uncertainty_s > 0.01
