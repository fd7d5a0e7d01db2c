import re
import tracemalloc

import numpy as np
import pytest

from drivers.errors import InputError
from drivers.recordings import open_recording
from tests.support.recordings import write_comtrade

COUNTS = np.random.default_rng(1).integers(-30_000, 30_000, (2, 60))
VALUES = 0.5 * COUNTS + 1
TYPES = ["ASCII", "BINARY", "BINARY32", "FLOAT32"]


def values(recording):
    return recording.read(0, recording.sample_count)


def edit(path, old, new):
    assert old in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(old, new))


def cuts(recording):
    return [(each.count, round(each.start_s, 6)) for each in recording.stretches]


@pytest.mark.parametrize("data_type", TYPES)
def test_each_data_type_gives_values_and_status(tmp_path, data_type):
    status = [(np.arange(60) > n).astype(int) for n in range(17)]
    recording = open_recording(write_comtrade(tmp_path, COUNTS, status=status, data_type=data_type))
    assert np.array_equal(values(recording), VALUES)
    assert [list(each.changes) for each in recording.status] == [[n + 1] for n in range(17)]
    assert recording.trigger_s == pytest.approx(0.02)  # across midnight
    assert recording.notes == ()


@pytest.mark.parametrize("revision", ["", ",1997", ",2001", ", 2013 "])
def test_any_revision_year_opens(tmp_path, revision):
    path = write_comtrade(
        tmp_path, COUNTS, heading=f"Station,7{revision}", analog="{n},{name},,,V,0.5,1,0,-99,99"
    )
    recording = open_recording(path)
    assert recording.format == f"COMTRADE {revision.strip(', ') or 1991} ASCII"
    assert np.array_equal(values(recording), VALUES)


@pytest.mark.parametrize("data_type", ["ASCII", "FLOAT32"])
@pytest.mark.parametrize("marker", ["--- file type: {} ---\r\n", "-- File Type  {} ---\n"])
def test_a_combined_file_opens(tmp_path, data_type, marker):
    config = write_comtrade(tmp_path, COUNTS, data_type=data_type)
    sections = {"CFG": config.read_bytes(), "INF": b"", "HDR": b"Words\n"}
    sections[f"DAT {data_type}: 960"] = config.with_suffix(".dat").read_bytes()
    path = tmp_path / "record.CFF"
    path.write_bytes(b"".join(marker.format(k).encode() + v for k, v in sections.items()))
    assert np.array_equal(values(open_recording(path)), VALUES)


def test_the_data_file_is_found_in_any_case_or_named(tmp_path):
    config = write_comtrade(tmp_path, COUNTS)
    data = config.with_suffix(".dat").rename(tmp_path / "RECORD.Dat")
    assert np.array_equal(values(open_recording(config)), VALUES)
    assert np.array_equal(values(open_recording(data)), VALUES)
    other = data.rename(tmp_path / "other.dat")
    with pytest.raises(InputError, match=r"--data-file.*other\.dat"):
        open_recording(config)
    assert np.array_equal(values(open_recording(config, data_file=other)), VALUES)


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("母线电压", "gbk"),
        ("Ua对侧", "gbk"),
        ("Ток фазы А", "cp1251"),
        ("ТОКИ", "cp1251"),
        ("Напряжение", "cp866"),
        ("СИРИУС", "cp866"),
        ("Tensão média", "latin-1"),
        ("Überstrom", "latin-1"),
        ("Größe", "latin-1"),
        ("T °C", "latin-1"),
    ],
)
def test_the_code_page_is_guessed_and_said(tmp_path, name, encoding):
    recording = open_recording(
        write_comtrade(tmp_path, COUNTS[:1], names=[name], encoding=encoding)
    )
    assert recording.channels[0].name == name
    assert f"{encoding} was assumed" in recording.notes[0]


def test_a_given_encoding_rules(tmp_path):
    path = write_comtrade(tmp_path, COUNTS[:1], names=["電圧"], encoding="cp932")
    assert open_recording(path, encoding="cp932").channels[0].name == "電圧"
    for wrong in ("utf-8", "klingon", "hex"):
        with pytest.raises(InputError, match="--encoding"):
            open_recording(path, encoding=wrong)


@pytest.mark.parametrize(
    ("data_type", "marker"),
    [
        *[("ASCII", marker) for marker in ("", "99999", "999999")],
        *zip(TYPES[1:], (-(2**15), -(2**31), -3.4028235e38), strict=True),
    ],
)
def test_missing_values_are_not_numbers(tmp_path, data_type, marker):
    counts = [[2, 4, marker, 6]]
    recording = open_recording(write_comtrade(tmp_path, counts, data_type=data_type))
    np.testing.assert_array_equal(values(recording), [[2, 3, np.nan, 4]])


def test_a_declared_range_makes_a_marker_a_value_or_counts_unsigned(tmp_path):
    wide = write_comtrade(tmp_path, [[0, 99999]], analog="1,U,,,V,1,0,0,-1000000,1000000")
    assert values(open_recording(wide)).tolist() == [[0, 99999]]
    line = "1,U,,,V,1,0,0,0,65535"
    unsigned = write_comtrade(tmp_path, [[1, -32768, -1]], analog=line, data_type="BINARY")
    assert values(open_recording(unsigned)).tolist() == [[1, 32768, 65535]]
    signed = write_comtrade(tmp_path, [[900, 30, -800, 20]], analog=line, data_type="BINARY")
    assert values(open_recording(signed)).tolist() == [[900, 30, -800, 20]]


@pytest.mark.parametrize("byte", [b"\xff", b" ", b"\0"])
def test_padding_is_not_taken_for_samples(tmp_path, byte):
    counts = np.c_[COUNTS, [-1, -1]]  # the last row itself ends in 0xFF
    data = write_comtrade(tmp_path, counts, data_type="BINARY").with_suffix(".dat")
    data.write_bytes(data.read_bytes() + byte * 100)
    assert np.array_equal(values(open_recording(data)), 0.5 * counts + 1)


@pytest.mark.parametrize("data_type", ["ASCII", "BINARY"])
def test_padding_and_blank_lines_are_passed_over(tmp_path, data_type):
    config = write_comtrade(tmp_path, COUNTS, data_type=data_type)
    for path in (config, config.with_suffix(".dat")):
        if path == config or data_type == "ASCII":
            edit(path, b"\r\n", b"\r\r\n")
        path.write_bytes(path.read_bytes() + b"\x1a" * 100)
    recording = open_recording(config)
    assert np.array_equal(values(recording), VALUES)
    assert recording.notes == ()


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (b"Station,Relay,1999", b""),
        (b"\n50\r", b"\n\r"),
        (b"31/01/2024,23:59:59.990000\r\n01/02/2024,00:00:00.010000", b"\r\n"),
        (b"31/01/2024,23:59:59.990000", b"2024-01-31 23:59:59"),
        (b"1\r\n1000,60", b"3\r\n1000,60\r\n50,60\r\n0,0"),
        (b"1\r\n1000,60", b"2\r\n1000,40\r\n1000,20"),
        (b"1\r\n1000,60", b"0"),
        (b"ASCII\r\n1\r\n", b"ascii"),
        (b"31/01/2024,23:59:59.990000", b"31.01.2024,23.59.59.99"),
        (b"31/01/2024,23:59:59.990000", b" 1/ 2/2024, 3: 9: 9.99"),
        (b"31/01/2024,23:59:59.990000", b"31/01/2024,"),
        (b"\n50\r", b"\n50 Hz\r"),
        (b",1,S", b",1,S,bay 2"),
        (b",0.5,", b", 5.0D-001 ,"),
    ],
)
def test_a_loosely_written_configuration_opens(tmp_path, old, new):
    path = write_comtrade(tmp_path, COUNTS)
    edit(path, old, new)
    recording = open_recording(path)
    assert np.array_equal(values(recording), VALUES)
    assert (cuts(recording), recording.end_s) == ([(60, 0)], pytest.approx(0.059))


@pytest.mark.parametrize("declared", [59, 45_600])
def test_the_data_rules_over_a_declared_count(tmp_path, declared):
    recording = open_recording(write_comtrade(tmp_path, COUNTS, rates=[(1000, declared)]))
    assert np.array_equal(values(recording), VALUES)
    assert f"declares {declared:,} samples and the data holds 60" in recording.notes[0]


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (b"1000,60", b"1000,1000000000000"),
        (b"2,2A,0D", b"999999999,999999999A,0D"),
        (b"2,2A,0D", b"2,2A,999999999D"),
        (b"\n1\r\n1000", b"\n999999999\r\n1000"),
    ],
)
def test_a_huge_declared_count_is_refused_and_allocates_nothing(tmp_path, old, new):
    path = write_comtrade(tmp_path, COUNTS)
    edit(path, old, new)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="over the limit"):
            open_recording(path)
        assert tracemalloc.get_traced_memory()[1] < 200_000
    finally:
        tracemalloc.stop()


STEPS = np.arange(60)


@pytest.mark.parametrize(
    "timestamps",
    [
        pytest.param((2**32 - 20_500 + 1000 * STEPS) % 2**32, id="wrap"),
        pytest.param(0 * STEPS, id="still"),
        pytest.param(0 * STEPS + 2**32 - 1, id="missing"),
        pytest.param(np.minimum(1000 * STEPS, 30_000), id="saturated"),
        pytest.param(STEPS, id="milliseconds"),
        pytest.param(STEPS // 4 * 4000, id="coarse"),
        pytest.param(np.where(STEPS == 30, 77_777_777, 1000 * STEPS), id="one-wrong"),
        pytest.param(np.random.default_rng(2).integers(0, 2**31, 60), id="rubbish"),
    ],
)
def test_bad_timestamps_make_no_gap(tmp_path, timestamps):
    path = write_comtrade(tmp_path, COUNTS, timestamps=timestamps, data_type="BINARY")
    assert cuts(open_recording(path)) == [(60, 0)]


@pytest.mark.parametrize(("step_us", "said"), [(416, False), (418.75, True)])
def test_timestamps_that_run_at_another_rate_are_said(tmp_path, step_us, said):
    timestamps = (step_us * np.arange(2400)).astype(int)
    path = write_comtrade(tmp_path, [[0] * 2400], timestamps=timestamps, rates=[(2400, 2400)])
    assert ["by +0.5 %" in note for note in open_recording(path).notes] == [True] * said


@pytest.mark.parametrize(("decimals", "tick_us"), [(b"0", 1), (b"000", 0.001)])
def test_nine_decimals_in_the_date_mean_nanoseconds(tmp_path, decimals, tick_us):
    path = write_comtrade(tmp_path, COUNTS, timestamps=round(1000 / tick_us) * STEPS, rates=[])
    edit(path, b"59.990000", b"59.990000" + decimals)
    assert open_recording(path).end_s == pytest.approx(0.059)


@pytest.mark.parametrize("rate_hz", [600, 800, 960, 4800])
def test_timestamps_in_whole_milliseconds_make_no_gap(tmp_path, rate_hz):
    timestamps = 1000 * (1000 * STEPS // rate_hz)
    path = write_comtrade(tmp_path, COUNTS, timestamps=timestamps, rates=[(rate_hz, 60)])
    assert cuts(open_recording(path)) == [(60, 0)]


@pytest.mark.parametrize("rates", [None, []], ids=["declared", "none"])
@pytest.mark.parametrize("gap_us", [1000, 3_000_000])
def test_timestamps_reveal_a_gap(tmp_path, rates, gap_us):
    timestamps = 1000 * STEPS + gap_us * (STEPS >= 25)
    recording = open_recording(write_comtrade(tmp_path, COUNTS, timestamps=timestamps, rates=rates))
    assert cuts(recording) == [(25, 0), (35, round(0.025 + gap_us / 1e6, 6))]
    assert "Time jumps in 1 place" in recording.notes[-1]


def test_a_clock_that_restarts_breaks_the_record(tmp_path):
    path = write_comtrade(tmp_path, COUNTS, timestamps=1000 * (STEPS % 30))
    assert cuts(open_recording(path)) == [(30, 0), (30, 0.03)]


def test_sample_numbers_reveal_lost_rows_where_timestamps_are_empty(tmp_path):
    numbers = 1 + STEPS + 5 * (STEPS >= 40)
    path = write_comtrade(tmp_path, COUNTS, timestamps=[""] * 60, numbers=numbers)
    assert cuts(open_recording(path)) == [(40, 0), (20, 0.045)]


@pytest.mark.parametrize(("first_step_us", "start_s"), [(1000, 0.04), (20_000, 0.059)])
def test_a_slow_segment_holds_no_waveform(tmp_path, first_step_us, start_s):
    timestamps = np.r_[1000 * STEPS[:40], 39_000 + first_step_us + 20_000 * STEPS[:20]]
    path = write_comtrade(tmp_path, COUNTS, timestamps=timestamps, rates=[(1000, 40), (50, 60)])
    recording = open_recording(path)
    assert cuts(recording) == [(40, 0), (20, start_s)]
    assert [each.holds_waveform for each in recording.stretches] == [True, False]


def test_timestamps_alone_show_a_slow_segment(tmp_path):
    timestamps = np.r_[1000 * STEPS[:40], 59_000 + 20_000 * STEPS[:20]]
    recording = open_recording(write_comtrade(tmp_path, COUNTS, timestamps=timestamps, rates=[]))
    assert [(s.count, s.holds_waveform) for s in recording.stretches] == [(40, True), (20, False)]


def test_no_rate_and_no_timestamps_asks_for_the_rate(tmp_path):
    path = write_comtrade(tmp_path, COUNTS, timestamps=0 * STEPS, rates=[])
    with pytest.raises(InputError, match="--sample-rate"):
        open_recording(path)
    assert open_recording(path, sample_rate_hz=590).end_s == pytest.approx(0.1)


def test_a_comma_in_a_name_is_kept_and_a_decimal_comma_refused(tmp_path):
    recording = open_recording(write_comtrade(tmp_path, COUNTS, names=["Bus 1, red", "Ux"]))
    assert recording.channels[0].name == "Bus 1,red"
    assert np.array_equal(values(recording), VALUES)
    for line in ("{n},{name},,,V,0,5,1,0,-99,99,100,1,S", "{n},{name},,,V,0,5,1,0,-99,99"):
        with pytest.raises(InputError, match="line 3"):
            open_recording(write_comtrade(tmp_path, COUNTS, analog=line))


@pytest.mark.parametrize(
    ("written", "declared", "message"),
    [
        ("BINARY", "BINARY32", "does not line up"),
        ("ASCII", "BINARY", "the data is text"),
        ("BINARY", "ASCII", "the data is binary"),
        ("ASCII", "EBCDIC", "should give the data type"),
    ],
)
def test_data_of_another_type_is_refused(tmp_path, written, declared, message):
    path = write_comtrade(tmp_path, COUNTS, data_type=written)
    edit(path, written.encode(), declared.encode())
    with pytest.raises(InputError, match=f"{re.escape(path.name)}.*{message}"):
        open_recording(path)
