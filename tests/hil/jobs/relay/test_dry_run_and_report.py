"""Knowing what is coming, and handing the result over."""

import re

import pytest

import hil
from drivers.sim.source import SimSource
from tests.support.benches import run_hil_json
from tests.support.relay_bench import bench_of, parsed_plan, text_of

FIFTY = {"function": "50", "pickup": 600.0, "delay_s": 0.1, "repeats": 1}
SHEET = (
    text_of(FIFTY, values="primary", ct_ratio="400/5") + '[report]\nstation = "<b>North</b> & Co"'
)


def test_a_dry_run_lists_the_shots_and_levels_and_opens_nothing(monkeypatch):
    monkeypatch.delattr(SimSource, "__init__")
    preview = hil.dry_run(parsed_plan(SHEET), bench_of(""))
    assert preview.highest_rms["IA"] == pytest.approx(2 * 600 / 80)
    assert preview.shots[0].label.startswith("50: time at 1200 A")
    with pytest.raises(hil.InputError, match="peak_limit of 20"):
        hil.dry_run(parsed_plan(SHEET), bench_of("[channels.IA]\nscale = 10\npeak_limit = 20"))


def test_the_command_needs_neither_the_devices_nor_arming(tmp_path):
    card = 'driver = "audio"\ndevice = "not plugged in"\n'
    (tmp_path / "bench.toml").write_text(f"[source]\n{card}[acquirer]\n{card}")
    status, printed = run_hil_json("test", "g99", "--dry-run", cwd=tmp_path)
    assert (status, printed["outcome"], len(printed["shots"]) > 50) == (0, "done", True)


def test_the_time_left_counts_down_from_the_time_that_it_takes():
    left_s = []
    result = hil.run_plan(
        parsed_plan(SHEET), bench_of(""), show=lambda p: left_s.append(p.time_left_s)
    )
    assert left_s[0] == pytest.approx(result.signal_time_s, rel=0.1)
    assert left_s[-1] < 5


def page_of(result, folder, **options):
    return hil.write_report(result, folder / "report.html", **options).read_text(encoding="utf-8")


def test_the_first_page_can_be_signed_and_tables_give_both_sides(tmp_path):
    page = page_of(hil.run_plan(parsed_plan(SHEET), bench_of("")), tmp_path)
    cover, rest = page.split("</section>")
    for words in (
        "&lt;b&gt;North&lt;/b&gt; &amp; Co",
        "Serial number",
        "400/5",
        "Calibration",
        "Not tested",
        "Signature",
    ):
        assert words in cover
    row = re.findall(r"<td[^>]*>(.*?)</td>", rest)[:8]
    assert (row[:3], row[7]) == (["pickup", "600 A", "7.5 A"], "±5 %")
    assert float(row[3].split()[0]) == pytest.approx(80 * float(row[4].split()[0]), rel=1e-3)
    assert "Appendix" not in page


def test_the_appendix_has_the_shots_that_failed_or_all_that_are_asked_for(tmp_path):
    slow = bench_of('[relay]\ndriver = "sim"\n[[relay.element]]\nfunction = "50"\ndelay_s = 0.3')
    plan = text_of(FIFTY | {"tests": ["operate_time", "no_trip"]}, values="primary", ct_ratio=80)
    result = hil.run_plan(parsed_plan(plan), slow)
    assert re.findall(r"<h2>Shot (\d+)", page_of(result, tmp_path)) == ["1"]
    assert re.findall(r"<h2>Shot (\d+)", page_of(result, tmp_path, all_shots=True)) == ["1", "2"]
