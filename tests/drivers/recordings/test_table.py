import re

import numpy as np
import pytest

from drivers.errors import InputError
from drivers.recordings import open_recording
from tests.support.recordings import FIXTURES, sine

TIME_S = np.arange(400) / 4000
A, B = sine(TIME_S, rms=1000).round(3), sine(TIME_S, angle_deg=-120).round(3)


def table(heading="time,Ua,Ub\n", row="{t:.5f},{a:.3f},{b:.3f}\n", footer=""):
    rows = (
        row.format(n=n, t=t, ms=1000 * t, epoch=1.7e9 + t, a=a, b=b)
        for n, (t, a, b) in enumerate(zip(TIME_S, A, B, strict=True))
    )
    return heading + "".join(rows) + footer


def european(text):
    return text.translate(str.maketrans(",.", ";,"))


def with_line(number, line, text=None):
    lines = (text or table()).splitlines(keepends=True)
    lines[number - 1] = line
    return "".join(lines)


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        path = tmp_path / "scope.csv"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return open_recording(path, **options)

    return read


LVM = (
    "LabVIEW Measurement\t\nSeparator\tTab\nDecimal_Separator\t,\n***End_of_Header***\t\n\t\n"
    "Channels\t2\t\t\nSamples\t400\t400\t\nY_Unit_Label\tVolts\tVolts\t\nX0\t0,0E+0\t0,0E+0\t\n"
    "Delta_X\t2,5E-4\t2,5E-4\t\n***End_of_Header***\t\t\t\nX_Value\tUa\tUb\tComment\n"
)
VALUES_ONLY = "{a:.3f},{b:.3f}\n"
SAME = {
    "clean": table(),
    "bom": table().encode("utf-8-sig"),
    "utf-16 tabs": table().replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": table().encode("utf-16-le"),
    "crlf": table().replace("\n", "\r\n"),
    "cr": table().replace("\n", "\r"),
    "no last line end": table().rstrip(),
    "empty rows": table().replace("\n", "\n\n,,\n  \n"),
    "semicolons": table().replace(",", ";"),
    "decimal commas": european(table()),
    "decimal commas, tabs": european(table()).replace(";", "\t"),
    "quoted decimal commas": table(row='"{t:.5f}","{a:.3f}","{b:.3f}"\n').replace(".", ","),
    "grouped thousands": table("time\tUa\tUb\n", "{t:.5f}\t{a:,.3f}\t{b:.3f}\n"),
    "grouped with points": table("time;Ua;Ub\n", "{t:.5f};{a:,.3f};{b:.3f}\n").translate(
        str.maketrans(",.", ".,")
    ),
    "aligned with spaces": table("# time (s)  Ua (V)  Ub (V)\n", "{t:10.5f} {a:12.3f} {b:8.3f}\n"),
    "bars": table().replace(",", "|"),
    "excel hint": "sep=;\n" + table().replace(",", ";"),
    "trailing separator": table().replace("\n", ",\n"),
    "title": "Feeder 3, 12 March; test 2\n\nOperator,JS\n" + table(),
    "long preamble": "".join(f"Setting {n},{n}\n" for n in range(150)) + table(),
    "quote in the title": 'Screen 12 "wide\n' + table(),
    "footer": table(footer="End of export\n"),
    "comment": with_line(9, "# triggered\n" + table().splitlines(keepends=True)[8]),
    "text column": table("time,Ua,Ub,state\n", "{t:.5f},{a:.3f},{b:.3f},ok\n"),
    "time last": table("Ua,Ub,Time [s]\n", "{a:.3f},{b:.3f},{t:.5f}\n"),
    "row numbers": table(",time,Ua,Ub\n", "{n},{t:.5f},{a:.3f},{b:.3f}\n"),
    "ms in name": table("t_ms,Ua,Ub\n", "{ms:.2f},{a:.3f},{b:.3f}\n"),
    "ms in units row": table("Time,Ua,Ub\n[ms],[V],[V]\n", "{ms:.2f},{a:.3f},{b:.3f}\n"),
    "time in the unit": table("in s,Ua in V,Ub in V\n").replace(" in V", ""),
    "two time columns": table("Time,Ua,Time,Ub\n", "{t:.5f},{a:.3f},{t:.5f},{b:.3f}\n"),
    "settings for each channel": table(
        "Source,Ua,Source,Ub\nWaveform Data,,Waveform Data,\n", "{t:.5f},{a:.3f},{t:.5f},{b:.3f}\n"
    ),
    "minutes and seconds": table(row="15:{t:08.5f},{a:.3f},{b:.3f}\n"),
    "unit for a name": table("millis,Ua,Ub\n", "{ms:.2f},{a:.3f},{b:.3f}\n"),
    "epoch": table("timestamp,Ua,Ub\n", "{epoch:.6f},{a:.3f},{b:.3f}\n"),
    "iso dates": table(row="2024-01-31T10:00:{t:09.6f}Z,{a:.3f},{b:.3f}\n"),
    "local dates": table("Zeit;Ua;Ub\n", "01.02.2024 10:00:{t:09.6f};{a:.3f};{b:.3f}\n"),
    "date and time": table("Date,Time,Ua,Ub\n", "1/2/2024,1:00:{t:09.6f} PM,{a:.3f},{b:.3f}\n"),
    "rounded to 0.1 ms": table(row="{t:.4f},{a:.3f},{b:.3f}\n"),
    "rounded to 1 ms": table(row="{t:.3f},{a:.3f},{b:.3f}\n"),
    "three digits": table(row="{t:.2e},{a:.3f},{b:.3f}\n"),
    "rate above": table("Sample Rate: 4 kSa/s\nUa,Ub\n", VALUES_ONLY),
    "interval above": table("Sample Interval (ms),0.25\nUa,Ub\n", VALUES_ONLY),
    "interval in heading": table("Ua,Ub,t0 = 0s, tInc = 2.5e-04,\n", "{a:.3f},{b:.3f},,\n"),
    "labelled rows": table(
        '"TraceName","Ua","Ub"\n"BlockSize",400,400\n"HResolution",2.5E-04,2.5E-04\n"HUnit","s","s"\n',
        ",{a:.3f},{b:.3f}\n",
    ),
    "labelled rows ending in a date": table(
        "TraceName,Ua,Ub\nHResolution,2.5E-04,2.5E-04\nDate,2024/01/31,2024/01/31\n"
        "Time,10:00:00.5,10:00:00.5\n",
        ",{a:.3f},{b:.3f}\n",
    ),
    "time among the signals": table("SIGNAL,Time,Ua,Ub\nDATA\n"),
    "grouped rate above": table("Sample rate: 4,000 Hz\nUa,Ub\n", VALUES_ONLY),
    "ms joined to the name": table("TimeMs,Ua,Ub\n", "{ms:.2f},{a:.3f},{b:.3f}\n"),
    "ms in Chinese": table("时间(毫秒),Ua,Ub\n", "{ms:.2f},{a:.3f},{b:.3f}\n"),
    "elapsed time beside a coarse clock": table(
        "Relative Time,Clock,Ua,Ub\n", "{t:.5f},10:00:00,{a:.3f},{b:.3f}\n"
    ),
    "lvm": LVM + table("", "\t{a:.3f}\t{b:.3f}\n").replace(".", ","),
}


@pytest.mark.parametrize("name", SAME)
def test_an_ordinary_file_reads_as_the_clean_one(read, name):
    recording = read(SAME[name])
    assert [channel.name for channel in recording.channels] == ["Ua", "Ub"]
    (segment,) = recording.stretches
    assert segment.sample_rate_hz == pytest.approx(4000, rel=1e-9)
    assert segment.uneven_times_s is None
    assert np.array_equal(recording.read(0, recording.sample_count), [A, B])


REFUSED = {
    "empty": ("", "is empty"),
    "heading alone": ("time,Ua,Ub\n", "no rows of numbers"),
    "binary": (bytes(range(9)) * 99, "not text"),
    "no time": (table("Ua,Ub\n", VALUES_ONLY), "no time column.*--sample-rate"),
    "row numbers": (table("n,Ua\n", "{n},{a}\n"), "counts up in ones.*--sample-rate"),
    "unit unknown": (table(row="{ms:.2f},{a},{b}\n"), r"names no unit.*time \(ms\)"),
    "whole seconds": (table(row="10:00:00,{a},{b}\n"), "do not advance.*--sample-rate"),
    "commas for both": (table().replace(".", ","), "both its separator and its decimal mark"),
    "both marks": (with_line(9, "0.00175;1,5;2\n", table().replace(",", ";")), "mixes decimal"),
    "comma unclear": ("n\tU\n1\t1,234\n2\t-2,345\n3\t3,456\n", "may group thousands"),
    "word": (with_line(50, "0.01200,oops,1\n"), "'oops' in line 50, column 2"),
    "word in first row": (with_line(2, "0.00000,oops,1\n"), "'oops' in line 2"),
    "damaged first time": (with_line(2, "0.0x000,1,1\n"), "'0.0x000' in line 2"),
    "word before first time": (with_line(2, "about 0.00000,1,1\n"), "'about 0.00000' in line 2"),
    "spreadsheet error": (with_line(2, "#DIV/0!,1.5,1.5\n"), "'#DIV/0!' in line 2"),
    "accountant's minus": (re.sub(r"-([\d.]+)", r"(\1)", table()), "in line 23, column 2"),
    "units in cells": (table(row="{t} s,{a},{b}\n"), "plain number in every column"),
    "open quote": (with_line(50, '0.01200,1,1,"a\n', SAME["text column"]), "line 50 has a quote"),
    "short row": (with_line(50, "0.01200,1\n"), "line 50 has 2 field"),
    "long row": (with_line(50, "0.01200,1,2,3\n"), "line 50 has 4 field"),
    "text amid data": (with_line(50, "paused,,\n"), "'paused' in line 50"),
    "no time in a row": (with_line(50, ",1,2\n"), "line 50 has no time"),
    "backwards": (with_line(50, "0.00100,1,2\n"), "backwards in line 50"),
    "a row for each channel": (
        table("time,name,value\n", "{t:.5f},Ua,{a}\n{t:.5f},Ub,{b}\n"),
        "each time has 2 rows",
    ),
    "a row for each numbered channel": (
        table("time,input,value\n", "{t:.5f},1,{a}\n{t:.5f},2,{b}\n"),
        "each time has 2 rows",
    ),
    "transposed": ("".join(",".join(map(str, row)) + "\n" for row in (TIME_S, A)), "Transpose"),
    "reversed": (
        "time,U\n" + "".join(f"{-t},{a}\n" for t, a in zip(TIME_S, A, strict=True)),
        "backwards",
    ),
}


@pytest.mark.parametrize("name", REFUSED)
def test_an_unclear_file_is_refused_with_its_cause(read, name):
    text, message = REFUSED[name]
    with pytest.raises(InputError, match=rf"scope\.csv: .*{message}"):
        read(text)


@pytest.mark.parametrize(
    "path", sorted(FIXTURES.glob("*.[cC][sS][vV]")), ids=lambda path: path.name
)
def test_each_scope_layout_gives_its_sine(path):
    recording = open_recording(path)
    assert (recording.sample_count, recording.stretches[0].sample_rate_hz) == (500, 5000)
    assert recording.channels[0].unit == "V"
    assert recording.read(0, 500)[0, [0, -1]] == pytest.approx([-2.569, -2.697], abs=1e-3)


def test_a_channel_that_starts_late_is_kept(read):
    rows = (f"{n / 1000},1.5,{n if n > 900 else ''}\n" for n in range(1000))
    assert read("time,Ua,Ub\n" + "".join(rows)).read(999, 1000).tolist() == [[1.5], [999]]


def test_settings_beside_a_second_channel_are_no_channel(read):
    settings = ["Record Length,400", "Sample Interval,2.5e-4", *[","] * 398]
    rows = (
        f"{beside},,{t},{a},,{beside},,{t},{b}\n"
        for beside, t, a, b in zip(settings, TIME_S, A, B, strict=True)
    )
    assert np.array_equal(read("".join(rows)).read(0, 400), [A, B])


def test_a_scope_s_raw_counts_are_not_called_volts(read):
    heading = "Vertical Units,V,\nVertical Scale,2.0,\nSampling Period,2.5e-4,\nWaveform Data,\n"
    assert read(table(heading, "{a:.0f},\n")).channels[0].unit == "counts"
    assert read(table(heading, "{a:.3f},\n")).channels[0].unit == "V"


def test_a_dat_file_with_no_configuration_is_a_table_unless_it_numbers_its_rows(tmp_path):
    path = tmp_path / "trace.dat"
    path.write_text(table("", "{t:.5f} {a:.3f} {b:.3f}\n"))
    assert np.array_equal(open_recording(path).read(0, 400), [A, B])
    path.write_text(table("", "{n},{n}00,{a:.0f}\n"))
    with pytest.raises(InputError, match=r"trace\.cfg is missing"):
        open_recording(path)


@pytest.mark.parametrize(
    "names", ["U_R,U_S,U_T", "I_U,I_V,I_W", "v_s,I_sec,x", "Ток А,Ток В,Ток С"]
)
def test_a_phase_or_a_subscript_is_no_unit(read, names):
    recording = read(table(f"time,{names}\n", "{t:.5f},{a},{b},{a}\n"))
    assert [(each.name, each.unit) for each in recording.channels] == [
        (name, "") for name in names.split(",")
    ]


def test_a_lone_column_with_decimal_commas_is_one_channel(read):
    recording = read(table("Ub\n", "{b:.3f}\n").replace(".", ","), sample_rate_hz=4000)
    assert np.array_equal(recording.read(0, 400), [B])


def test_a_file_with_no_heading_keeps_its_first_row(read):
    recording = read(table(""))
    assert [channel.name for channel in recording.channels] == ["channel 1", "channel 2"]
    assert np.array_equal(recording.read(0, 400), [A, B])


@pytest.mark.parametrize("cell", ["", "NaN", "#N/A", "-∞", "9.9E37"])
def test_an_empty_or_over_range_cell_is_missing_and_its_row_stays(read, cell):
    samples = read(with_line(2, f"0.00000,{cell},5\n")).read(0, 400)
    np.testing.assert_array_equal(samples[:, :2], [[np.nan, A[1]], [5, B[1]]])


@pytest.mark.parametrize("row", ["{t:.5f},{a},{b}\n", "{n},{a},{b}\n"])
def test_a_lost_row_is_a_gap(read, row):
    heading = "Increment,2.5e-4\nX,Ua,Ub\n"
    recording = read(with_line(103, "", table(heading, row)))
    assert [(each.count, each.sample_rate_hz) for each in recording.stretches] == [
        (100, 4000),
        (299, 4000),
    ]
    assert recording.stretches[1].start_s == pytest.approx(101 / 4000)


def test_a_lost_row_is_not_taken_for_rounding(read):
    text = "time,U\n" + "".join(f"{n / 1000:.3f},{a}\n" for n, a in enumerate(A) if n != 200)
    assert [each.count for each in read(text).stretches] == [200, 199]


def test_a_repeated_heading_starts_a_new_segment(read):
    rows = table("", "\t{a:.3f}\t{b:.3f}\n").replace(".", ",")
    recording = read(LVM + rows + LVM[LVM.index("Channels") :] + rows)
    assert [each.count for each in recording.stretches] == [400, 400]


def test_midnight_is_crossed(read):
    stamps = ["31/12/2023 23:59:59.998", "31/12/2023 23:59:59.999", "01/01/2024 00:00:00.000"]
    assert read("time,U\n" + "".join(f"{s},1.5\n" for s in stamps)).end_s == pytest.approx(0.002)


def test_what_is_skipped_is_said(read):
    assert "from line 402" in read(SAME["footer"]).notes[0]
    assert "left out" in read(SAME["text column"]).notes[0]
    assert "'oops, 1.5, 1.5'" in read(with_line(2, "oops,1.5,1.5\n")).notes[0]
    assert "taken for time in seconds" in read(table("Cycles,Ua,Ub\n")).notes[0]
    cut = read(table()[:-3])
    assert cut.sample_count == 399
    assert "within line 401" in cut.notes[0]


def test_channels_are_found_by_name_label_or_number(read):
    recording = read(table("time,Ua (V),Ub (V)\n"))
    assert [recording.find_channel(name) for name in ("Ub", "ub", "Ub (V)", "2")] == [1] * 4
    with pytest.raises(InputError, match="Did you mean 'Ub'"):
        recording.find_channel("Ubb")
    with pytest.raises(InputError, match="numbered from 1"):
        recording.find_channel("0")
    with pytest.raises(InputError, match="1 or 2"):
        read(table("time,U,U\n")).find_channel("U")
