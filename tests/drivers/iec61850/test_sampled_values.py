"""The source over a virtual cable, read by tshark and by the open61850 library."""

import json
import shutil
import socket
import struct
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, closing, contextmanager
from xml.etree import ElementTree

import numpy as np
import pytest
from open61850 import sv

import hil
from drivers.errors import BenchError, InputError
from drivers.iec61850 import frames, sampled_values
from drivers.iec61850.port import Port
from drivers.interfaces import Waveform
from hil.bench.rig import open_rig
from hil.jobs.relay.connection import as_wired
from hil.jobs.relay.plan import load_plan
from tests.support.emulators import wait_for
from tests.support.process_bus import (
    BENCH,
    BLOCK,
    RELAY,
    SOURCE,
    far_end,
    ip,
    is_sending,
    message,
    pacers,
    running,
)
from tests.support.recordings import public
from tests.support.relay_bench import bench_of

PEAKS = np.array([90.0, 80, 70, 3, 2, 1, 6, 5, 4])[:, None]
ANGLES = np.arange(9)[:, None]


def wave(time_s, outputs=6):
    return (PEAKS * np.cos(2 * np.pi * 50 * time_s + ANGLES))[:outputs]


@contextmanager
def sending(keys="", nominal_hz=50, render=wave, bandwidth_hz=50):
    with open_rig(bench_of(f"nominal_hz = {nominal_hz}\n{SOURCE}{keys}"), arm=True) as rig:
        rig.source.load(Waveform(render, np.inf, (100.0,) * 6, bandwidth_hz, 0))
        rig.source.start()
        yield rig


def sent(count, *arguments, **options):
    """Return the first frames of a stream that had none dropped by a stall, and their stamps."""
    for _ in range(5):
        with (
            closing(Port(RELAY, frames.SAMPLED_VALUES)) as port,
            sending(*arguments, **options) as rig,
        ):
            heard = port.listen(30)
            arrivals, echoed = [next(heard) for _ in range(count)], rig.acquirer.read().samples
            while echoed.shape[1] < 8 * count:  # the most samples that they can hold
                echoed = np.hstack([echoed, rig.acquirer.read().samples])
            if rig.acquirer.lateness_s(0, 100) < 0.1:
                return (
                    arrivals,
                    echoed,
                    rig.acquirer.start_s(),
                )
    raise AssertionError("This computer is too busy.")


def counts(asdus):
    return np.array([sv.decode_int32_samples(each.sample) for each in asdus]).transpose(2, 1, 0)


@pytest.mark.parametrize(
    ("profile", "nominal_hz", "rate_hz", "per_frame"),
    [
        ("9-2LE", 50, 4000, 1),
        ("9-2LE", 60, 4800, 1),
        ("9-2LE-256", 50, 12800, 8),
        ("61869-9", 50, 4800, 2),
        ("61869-9-14400", 60, 14400, 6),
    ],
)
def test_another_library_reads_the_samples(cable, profile, nominal_hz, rate_hz, per_frame):
    keys = f'profile = "{profile}"\nct_ratio = 400\nvt_ratio = 1000'
    arrivals, echoed, start_s = sent(300, keys, nominal_hz)
    pdus = [sv.decode_sv_frame(each.frame)[1] for each in arrivals]
    asdus = [asdu for pdu in pdus for asdu in pdu.asdus]
    assert {len(pdu.asdus) for pdu in pdus} == {per_frame}
    assert {(each.sv_id, each.conf_rev, each.smp_synch) for each in asdus} == {("HILMU0101", 1, 0)}
    index = np.arange(len(asdus))
    assert [each.smp_cnt for each in asdus] == list((asdus[0].smp_cnt + index) % rate_hz)
    assert asdus[0].smp_cnt % per_frame == 0
    (values, qualities), true = counts(asdus), wave(index / rate_hz)
    assert np.abs(values[:3] - true[3:] * 400 / 0.001).max() <= 0.501
    assert np.abs(values[4:7] - true[:3] * 1000 / 0.01).max() <= 0.501
    assert (values[[3, 7]] == [values[:3].sum(axis=0), values[4:7].sum(axis=0)]).all()
    assert (qualities.T == [0, 0, 0, 0x2000] * 2).all()
    assert echoed[3, : len(index)] == pytest.approx(values[0] * 0.001 / 400, abs=1e-12)
    # No frame leaves before its last sample's time, and the count is 0 on the wall clock's second.
    due_s = start_s + index[per_frame - 1 :: per_frame] / rate_hz
    assert min([each.at_s for each in arrivals] - due_s) > -1e-4
    zero_s = start_s + time.time() - time.monotonic() - asdus[0].smp_cnt / rate_hz
    assert zero_s == pytest.approx(round(zero_s), abs=0.02)


def test_a_second_stream_carries_the_far_currents(cable):
    keys = 'second_sv_id = "FAR"\nneutral = "zero"'
    arrivals, *_ = sent(100, keys, render=lambda time_s: wave(time_s, 9))
    near, far = ([sv.decode_sv_frame(each.frame) for each in arrivals[k::2]] for k in (0, 1))
    assert [(frame.app_id, pdu.asdus[0].sv_id) for frame, pdu in (near[0], far[0])] == [
        (0x4000, "HILMU0101"),
        (0x4001, "FAR"),
    ]
    values = counts([pdu.asdus[0] for _, pdu in far])[0]
    assert values[:3] == pytest.approx(wave(np.arange(50) / 4000, 9)[6:] * 1000, abs=0.501)
    assert not values[[3, 7]].any()


def test_content_that_would_alias_is_filtered_with_no_delay(cable):
    def with_tone(time_s):
        return wave(time_s) + np.cos(2 * np.pi * 3950 * time_s)  # it would come out at 50 Hz

    _, echoed, _ = sent(200, "ct_ratio = 1000", render=with_tone, bandwidth_hz=3950)
    assert echoed[3:, :200] == pytest.approx(wave(np.arange(200) / 4000)[3:], abs=3e-4)


def dissected(path):
    """Return the name, size and value of each field that tshark finds in the first frame."""
    if not shutil.which("tshark"):
        pytest.skip("needs tshark")
    command = ["tshark", "-r", path, "-c", "20", "-T", "pdml"]
    command += ["-o", "sv.decode_data_as_phsmeas:TRUE"]
    listing = subprocess.run(command, capture_output=True, check=True).stdout
    assert b"_ws.expert" not in listing
    assert b"_ws.malformed" not in listing
    fields = ElementTree.fromstring(listing).find("packet").iter("field")
    return [
        (each.get("name"), each.get("pos"), each.get("size"), each.get("show"))
        for each in fields
        if each.get("name").startswith(("sv.", "vlan."))
        or each.get("name") in ("eth.dst", "eth.type", "frame.len")
    ]


def saved(path, arrivals):
    records = (struct.pack("<4I", 0, 0, len(frame), len(frame)) + frame for frame, _ in arrivals)
    path.write_bytes(struct.pack("<IHH4I", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 1) + b"".join(records))
    return path


def test_tshark_finds_the_same_fields_as_in_a_real_merging_units_frames(cable, tmp_path):
    real = dissected(public("captures/SV_9-2LE_50Hz.pcap"))
    first = np.array([205045.99, -559459.20, 350805.98, 350.997, -611.364, 533.608])[:, None]
    keys = (
        'app_id = 0x4001\nconf_rev = 100\nsync = "local"\nsimulation = false\nneutral = "measured"'
    )
    bench = bench_of(SOURCE.replace("HILMU0101", "A1MU0101") + keys)
    with closing(Port(RELAY, frames.SAMPLED_VALUES)) as port, open_rig(bench, arm=True) as rig:
        rig.source.load(Waveform(lambda time_s: first + 0 * time_s, np.inf, (6e5,) * 6, 0, 0))
        rig.source.start()
        heard = port.listen(30)
        arrivals = [next(heard) for _ in range(20)]
    ours = dissected(saved(tmp_path / "ours.pcap", arrivals))
    assert [each[:3] for each in ours] == [each[:3] for each in real]
    differing = [mine[0] for mine, theirs in zip(ours, real, strict=True) if mine != theirs]
    # The count is the time, and the real unit measures its two neutrals where we add them up.
    assert [name for name in differing if name != "sv.smpCnt"] == ["sv.meas_value"] * 2


def test_tshark_finds_the_flags_and_addresses_that_were_set(cable, tmp_path):
    keys = (
        'profile = "61869-9"\nvlan_id = 12\nvlan_priority = 6\ndestination = "01:0c:cd:04:01:ff"\n'
        'source_address = "02-00-00-00-00-07"\nsync = "global"\n'
        'quality = "questionable"\ntest = true'
    )
    arrivals, *_ = sent(20, keys)
    fields = {name: value for name, *_, value in dissected(saved(tmp_path / "a.pcap", arrivals))}
    assert arrivals[0].frame[6:12].hex() == "020000000007"
    assert int(fields["sv.meas_quality"], 16) == 0x2803
    assert fields["sv.reserve1.s_bit"] in ("1", "True")
    names = ("eth.dst", "vlan.id", "vlan.priority", "sv.noASDU", "sv.smpSynch")
    assert [fields[name] for name in names] == ["01:0c:cd:04:01:ff", "12", "6", "2", "2"]


def test_a_real_merging_units_frames_are_read():
    capture = public("captures/SV_9-2LE_50Hz.pcap").read_bytes()
    header, (sample,) = sampled_values.decode(capture[40:160])
    assert (header.app_id, header.simulation) == (0x4001, False)
    assert (*sample[:4], sample.members) == ("A1MU0101", 3979, 100, 1, 8)


@contextmanager
def publishing(*frames_to_repeat):
    done = threading.Event()

    def repeat(end):
        while not done.wait(0.005):
            for frame in frames_to_repeat:
                end.send(frame)

    with far_end() as end:
        thread = threading.Thread(target=repeat, args=[end])
        thread.start()
        try:
            yield end
        finally:
            done.set()
            thread.join()


def stream(sv_id):
    pdu = sv.SvPDU([sv.SvAsdu(sv_id, 0, 1, 2, bytes(64))])
    addresses = {"dst_mac": "01:0c:cd:04:00:00", "src_mac": "02:00:00:00:00:01"}
    return sv.encode_sv_frame(pdu, app_id=0x4000, **addresses)


def is_silent(end):
    end.settimeout(0.2)
    try:
        return not end.recv(2000)
    except TimeoutError:
        return True


def test_nothing_is_sent_unarmed_or_under_an_id_that_is_on_the_wire(cable):
    with publishing(stream("HILMU0101")) as end:
        with pytest.raises(InputError, match=r"HILMU0101 on bench0 can trip .* --arm"):
            hil.run("steady", bench_of(SOURCE))
        with pytest.raises(InputError, match="already on bench0, from 02-00-00-00-00-01"):
            hil.run("steady", bench_of(SOURCE), arm=True)
        assert is_silent(end)


def test_the_same_id_turning_up_later_ends_the_stream(cable):
    with (
        sending() as rig,
        publishing(stream("HILMU0101")),
        pytest.raises(BenchError, match="already on"),
    ):
        wait_for(rig.source.check)


def test_a_lost_link_is_a_bench_error(cable):
    with sending() as rig:
        ip(f"link set {RELAY} down")
        with pytest.raises(BenchError, match="bench0 has no link"):
            wait_for(rig.source.check)


def test_a_scenario_runs_with_no_acquirer_and_warns_of_a_network_in_service(cable):
    ip(f"route add default dev {BENCH}")
    scenario = hil.Scenario(segment=[{"duration_s": 1.5}])
    with publishing(stream("BAY1")):
        result = hil.run(scenario, bench_of(SOURCE), estimators="dft", arm=True)
    assert (result.outcome, result.simulated, pacers()) == ("done", False, [])
    assert result.estimators["dft"].max_tve_percent < 0.01
    warnings = " ".join(result.warnings)
    for words in ("Sampled Values (BAY1)", "default route", "same APPID", "No ct_ratio"):
        assert words in warnings
    assert "calibration" not in warnings


def test_the_stream_ends_when_the_bench_is_killed(cable, tmp_path):
    (tmp_path / "bench.toml").write_text(SOURCE)
    (tmp_path / "long.toml").write_text("[[segment]]\nduration_s = 600")
    with far_end() as end, running("-m", "hil", "run", "long.toml", "--arm", cwd=tmp_path) as bench:
        end.settimeout(120)
        end.recv(2000)
        senders = pacers(bench.pid)
        assert senders
        bench.kill()
        wait_for(lambda: not any(map(is_sending, senders)), 5)
    with far_end() as end:
        assert is_silent(end)


def test_devices_lists_what_it_hears_with_keys_that_make_a_bench(cable):
    command = [sys.executable, "-m", "hil", "devices", "--interface", BENCH, "--duration", "1"]
    with ExitStack() as stack:
        stack.enter_context(publishing(message(), message()[:-1]))
        stack.enter_context(sending('profile = "61869-9"\nvlan_id = 3'))
        heard = json.loads(subprocess.check_output([*command, "--json"]))
    (samples,), (block,) = heard["streams"], heard["control_blocks"]
    assert "4800 samples a second" in samples["detail"]
    assert samples["members"] == ["IA", "IB", "IC", "IN", "VA", "VB", "VC", "VN"]
    assert (block["name"], block["members"]) == (BLOCK, ["boolean false", "quality good"])
    assert "refused" in heard["problems"][0]
    relay = {"driver": "wired", "contact": block["table"] | {"member": 1}}
    source = type(bench_of("")).model_validate({"source": samples["table"], "relay": relay}).source
    assert (source.profile, source.vlan_id, source.simulation) == ("61869-9", 3, True)


def test_a_missing_capability_or_system_is_named(cable, monkeypatch):
    def refuse(*_):
        raise PermissionError(1, "Operation not permitted")

    monkeypatch.setattr(socket, "socket", refuse)
    with pytest.raises(BenchError, match=r"CAP_NET_RAW.* setpriv"):
        hil.run("steady", bench_of(SOURCE), arm=True)
    monkeypatch.setattr(sys, "platform", "darwin")
    with pytest.raises(InputError, match="need Linux"):
        Port(BENCH, frames.GOOSE)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (SOURCE.replace(f'interface = "{BENCH}"', ""), "interface"),
        (SOURCE + 'destination = "01-0C-CD-04-00"', "no Ethernet address"),
        (SOURCE + "app_id = 1", "app_id"),
        (SOURCE + 'second_sv_id = "HILMU0101"', "an ID of its own"),
        (SOURCE + '[acquirer]\ndriver = "sim"', r"Remove the \[acquirer\]"),
        (SOURCE + "[channels.IA]\nscale = 20", "Remove 'scale'"),
        (SOURCE + "[channels.IA2]", "Remove IA2"),
    ],
)
def test_a_wrong_bench_file_is_refused(text, words):
    with pytest.raises(InputError, match=words):
        bench_of(text)


def test_a_channel_keeps_its_place_whichever_are_listed():
    assert bench_of(SOURCE + "[channels.IB]\n[channels.VA]").outputs == {"VA": 0, "IB": 4}


def test_the_plans_ratios_reach_the_source():
    plan = load_plan("overcurrent").model_copy(update={"ct_ratio": "400/5"})
    source = as_wired(bench_of(SOURCE + "vt_ratio = 300"), plan).source
    assert (source.ct_ratio, source.vt_ratio) == (80, 300)
    with pytest.raises(InputError, match=r"80 in the plan, and 400 in \[source\]"):
        as_wired(bench_of(SOURCE + "ct_ratio = 400"), plan)
    with pytest.raises(InputError, match="second_sv_id"):
        as_wired(bench_of(SOURCE), load_plan("transformer"))
