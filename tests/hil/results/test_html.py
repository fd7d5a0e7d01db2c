import base64
import io
import re
import shutil
import subprocess

import pytest
from rich.console import Console

import hil
from hil.results.terminal import print_result
from tests.support.benches import run_hil, sim_bench, steady

HOSTILE = "[red]<b id=x>$a^$\x1b[2J"


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    scenario = steady(name=HOSTILE, limits={"tve_percent": 1.0})
    hil.run(scenario, sim_bench(gain=1.02), estimators="dft", out=folder)
    return folder


def test_the_report_is_one_file_with_the_verdict_first_and_the_limit_drawn(saved):
    assert run_hil("report", saved).returncode == 0
    page = (saved / "report.html").read_text()
    body = page[page.index("<body>") :]
    assert re.sub("<.*?>", " ", body).split()[:2] == ["FAIL", "SIMULATED"]
    sources = re.findall(r'(?:src|href)="(.*?)"', page)
    assert all(source.startswith("data:") for source in sources)
    plots = [base64.b64decode(source.partition(",")[2]).decode() for source in sources]
    # The waveform and its spectrum come first.
    assert [">limit<" in plot for plot in plots[2:]] == [False, True, False, False]
    assert all(word in body for word in ("Calibration", "numpy", "hil-bench"))


def test_a_browser_shows_users_text_as_text(saved, tmp_path):
    if not shutil.which("chromium"):
        pytest.skip("needs the system package chromium")
    report = hil.write_report(hil.load_result(saved), tmp_path / "report.html")
    offline = "background-networking component-update sync quic gpu".split()  # noqa: SIM905
    command = ["chromium", "--headless", "--no-sandbox", "--no-first-run", "--dump-dom"]
    command += [f"--disable-{what}" for what in offline]
    command += ["--host-resolver-rules=MAP * ~NOTFOUND", f"--user-data-dir={tmp_path}/profile"]
    page = subprocess.run([*command, report.as_uri()], capture_output=True, text=True, timeout=120)
    assert "[red]&lt;b id=x&gt;" in page.stdout
    assert '<b id="x">' not in page.stdout


def test_the_terminal_shows_users_text_as_text(saved):
    console = Console(file=io.StringIO(), width=200)
    print_result(hil.load_result(saved), console)
    assert "[red]<b id=x>" in console.file.getvalue()
    assert "\x1b" not in console.file.getvalue()


def test_what_is_not_a_result_is_bad_input(tmp_path):
    done = run_hil("report", tmp_path)
    assert done.returncode == 2
    assert "result.json: cannot be read" in done.stderr
