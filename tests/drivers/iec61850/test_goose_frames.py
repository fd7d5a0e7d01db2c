"""The decoders, against frames that another library made."""

import pytest
from open61850 import data

from drivers.iec61850 import goose
from drivers.iec61850.frames import FrameError
from tests.support.fuzz_goose import fuzz_once
from tests.support.process_bus import BLOCK, GOOD, INVALID, QUESTIONABLE, TEST, message


def test_every_field_and_kind_of_member_is_read():
    members = {
        "boolean true": data.BoolData(True),
        "quality good": GOOD,
        "quality invalid": INVALID,
        "quality questionable": QUESTIONABLE,
        "quality good, test": TEST,
        "double point on": data.BitStringData(b"\x80", 6),
        "double point off": data.BitStringData(b"\x40", 6),
        "number -300": data.IntData(-300),
        "number 4000000000": data.UIntData(4_000_000_000),
        "number 49.5": data.FloatData(49.5),
        "other of type 8A": data.VisibleStringData("x" * 300),
        "structure (boolean false; quality good)": data.StructureData([data.BoolData(False), GOOD]),
    }
    frame = message(2**31, 200, [*members.values()], time_allowed_to_live=2000, simulation=True)
    read = goose.decode(frame + bytes(6))  # a redundant network adds a trailer
    assert [str(each) for each in read.members] == list(members)
    assert (read.control_block, read.data_set) == (BLOCK, "IED1PROT/LLN0$Trips")
    assert (read.state, read.repeat, read.conf_rev, read.time_to_live_s) == (2**31, 200, 7, 2.0)
    assert (read.simulation, read.needs_commissioning) == (True, False)
    assert (read.header.app_id, read.header.vlan_tag) == (3, 0x8005)


def test_a_frame_that_is_cut_short_anywhere_is_refused():
    whole = message()
    for length in range(len(whole)):
        with pytest.raises(FrameError):
            goose.decode(whole[:length])


def test_a_wrong_count_of_members_is_refused():
    with pytest.raises(FrameError, match="states 3 members, and holds 2"):
        goose.decode(message(num_dat_set_entries=3))


def test_spoilt_frames_are_read_or_clearly_refused():
    outcomes = {fuzz_once(seed) for seed in range(4000)}
    assert "read" in outcomes
    assert len(outcomes) > 25  # so the damage reaches every part
